package ndnshim

import (
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/internal/nfd"
	"meshcache/ndnshim/packet"
)

// Everything in this file needs s.mu.

var errNoDataset = errors.New("no such dataset")

// dataset returns the content of the status dataset that name asks for.
func (s *Shim) dataset(name packet.Name) ([]byte, error) {
	if query := packet.Management + packet.Component("faces") + packet.Component("query"); name.HasPrefix(query) {
		return nfd.QueryFaces(s.faces(), name[len(query):])
	}
	switch name[len(packet.Management):].String() {
	case "/status/general":
		// The wall clock may have jumped since the start; the uptime has not.
		return nfd.General(s.forwarder.Status(), time.Now(), s.clock()), nil
	case "/faces/list":
		return nfd.Faces(s.faces()), nil
	case "/faces/channels":
		if s.udp != nil {
			return nfd.Channels(s.socketURI(), s.udpURI()), nil
		}
		return nfd.Channels(s.socketURI()), nil
	case "/fib/list":
		return nfd.FIB(s.rib()), nil
	case "/rib/list":
		return nfd.RIB(s.rib()), nil
	case "/cs/info":
		return nfd.Store(s.forwarder.Status()), nil
	case "/strategy-choice/list":
		return nfd.Choices(s.allChoices()), nil
	}
	return nil, errNoDataset
}

func (s *Shim) socketURI() string { return "unix://" + s.listener.Addr().String() }
func (s *Shim) udpURI() string    { return udpURI(s.udp.LocalAddr().(*net.UDPAddr).AddrPort()) }

func udpURI(address netip.AddrPort) string {
	if address = unmapped(address); address.Addr().Is4() {
		return "udp4://" + address.String()
	}
	return "udp6://" + address.String()
}

func (s *Shim) faces() (faces []nfd.Face) {
	for _, status := range s.forwarder.Status().Faces {
		f := nfd.Face{FaceStatus: status, URI: "internal://", LocalURI: "internal://", Permanent: true}
		switch {
		case status.Kind == forward.Peer:
			f.URI, f.LocalURI, f.Permanent = "mesh://"+status.Label, "mesh://self", false
		case status.Kind == forward.Plain:
			f.URI, f.LocalURI = udpURI(netip.MustParseAddrPort(status.Label)), s.udpURI()
		case status.Label != managementLabel:
			f.URI, f.LocalURI, f.Permanent = "fd://"+strconv.FormatUint(uint64(status.ID), 10), s.socketURI(), false
		}
		faces = append(faces, f)
	}
	return faces
}

func (s *Shim) rib() map[packet.Name][]nfd.Route {
	rib := make(map[packet.Name][]nfd.Route)
	for prefix, registrations := range s.served {
		for _, r := range registrations {
			route := nfd.Route{Face: r.face, Origin: r.origin, Cost: r.cost, Flags: r.flags}
			if r.deadline != 0 {
				route.Left = max(r.deadline-s.clock(), time.Millisecond)
			}
			rib[prefix] = append(rib[prefix], route)
		}
	}
	for prefix := range s.table.Prefixes() {
		if _, isChoice := chosenPrefix(prefix); isChoice {
			continue
		}
		for _, hop := range s.table.Hops(prefix) {
			rib[prefix] = append(rib[prefix], nfd.Route{Face: s.tunnels[hop.Neighbour].id, Origin: nfd.OriginRouting, Cost: uint64(hop.Distance)})
		}
	}
	return rib
}

// allChoices returns the name of each prefix's strategy.
func (s *Shim) allChoices() map[packet.Name]packet.Name {
	prefixes := slices.Collect(maps.Keys(s.choices))
	for name := range s.table.Prefixes() {
		if prefix, isChoice := chosenPrefix(name); isChoice {
			prefixes = append(prefixes, prefix)
		}
	}
	choices := map[packet.Name]packet.Name{"": bestRoute.name + bestRoute.version}
	for _, prefix := range prefixes {
		if chosen, ok := s.choiceFor(prefix); ok {
			choices[prefix] = chosen.name + chosen.version
		}
	}
	return choices
}

package ndnshim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/packet"
)

// Everything in this file needs s.mu.

const (
	maxServed       = 256 // prefixes on one AP
	maxServedByFace = 64
)

var (
	localhost = packet.Component("localhost")
	localhop  = packet.Component("localhop")
)

// spreads reports whether the mesh should hear of a prefix.
func spreads(prefix packet.Name) bool {
	return !prefix.HasPrefix(localhost) && !prefix.HasPrefix(localhop)
}

// A registration is a route to an application or a stock forwarder. As in NFD, a
// face may have one for each origin.
type registration struct {
	face         forward.FaceID
	origin, cost uint64
	flags        packet.RouteFlags
	deadline     time.Duration // zero for none
}

func (r registration) replaces(old registration) bool {
	return r.face == old.face && r.origin == old.origin
}

func (s *Shim) serve(prefix packet.Name, r registration) error {
	if i := slices.IndexFunc(s.served[prefix], r.replaces); i >= 0 {
		s.served[prefix][i] = r
		s.installRoutes(prefix)
		return nil
	}
	held := 0
	for _, registrations := range s.served {
		for _, other := range registrations {
			if other.face == r.face {
				held++
			}
		}
	}
	switch {
	case held == maxServedByFace:
		return fmt.Errorf("a face may register %d prefixes", maxServedByFace)
	case s.served[prefix] == nil && len(s.served) > maxServed: // one is the forwarder's own
		return fmt.Errorf("an AP may serve %d prefixes", maxServed)
	case spreads(prefix) && !s.table.Announce(prefix):
		return errTableFull
	}
	s.served[prefix] = append(s.served[prefix], r)
	s.installRoutes(prefix)
	return nil
}

var errTableFull = errors.New("the mesh's routing table is full")

func (s *Shim) unserve(prefix packet.Name, ends func(registration) bool) {
	if !slices.ContainsFunc(s.served[prefix], ends) {
		return
	}
	s.served[prefix] = slices.DeleteFunc(s.served[prefix], ends)
	if len(s.served[prefix]) == 0 {
		delete(s.served, prefix)
		s.table.Withdraw(prefix)
	}
	s.installRoutes(prefix)
}

func (s *Shim) expireRoutes() {
	now := s.clock()
	for prefix := range s.served {
		s.unserve(prefix, func(r registration) bool { return r.deadline != 0 && r.deadline <= now })
	}
}

// meshChanged hears of each name for which the routing table has news.
func (s *Shim) meshChanged(name packet.Name) {
	if prefix, ok := chosenPrefix(name); ok {
		s.installChoice(prefix)
	} else {
		s.installRoutes(name)
	}
}

// installRoutes brings the FIB up to date for one prefix. A route over the mesh
// costs its hops.
func (s *Shim) installRoutes(prefix packet.Name) {
	var routes []forward.Route
	for _, r := range s.served[prefix] {
		routes = append(routes, forward.Route{NextHop: forward.NextHop{Face: r.face}, Cost: r.cost, Flags: r.flags})
	}
	for _, hop := range s.table.Hops(prefix) {
		next := forward.NextHop{Face: s.tunnels[hop.Neighbour].id, Distance: hop.Distance}
		routes = append(routes, forward.Route{NextHop: next, Cost: uint64(hop.Distance)})
	}
	s.forwarder.Install(prefix, routes...)
}

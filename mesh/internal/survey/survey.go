// Package survey asks the kernel how this machine is attached to the mesh.
package survey

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// A MAC is a hardware address, as a number.
type MAC uint64

func newMAC(addr net.HardwareAddr) (mac MAC) {
	for _, b := range addr {
		mac = mac<<8 | MAC(b)
	}
	return mac
}

// ErrNoAddress marks a survey that went well and found nothing to bind to.
var ErrNoAddress = errors.New("waiting for an address")

// A Report is what was found at one moment.
type Report struct {
	Addr  netip.Addr     // for the mesh's listeners
	Link  *net.Interface // that has it; nil on loopback
	MAC   MAC            // of that link
	Addrs []netip.Addr   // all but loopback's; those of IPv6 only if the default route is
	Exit  Exit
	Radio

	ways map[MAC]Way // never changed
}

// Cabled reports whether an address is on this machine's side of its radio.
func (r Report) Cabled(mac MAC) bool { return r.ways[mac] == Outside }

// An Exit is where the default route leads.
type Exit struct {
	Way    Way
	Router netip.Addr // invalid on a point-to-point link
}

// A Way is the kind of port by which something is reached.
type Way int

// The ways.
const (
	NoWay   Way = iota
	Unsure      // a bridge that has not seen the router lately
	ByMesh      // an 802.11s or batman-adv interface
	Outside     // any other
)

// A Surveyor keeps its netlink sockets between surveys. The zero value is
// ready. It is not safe for concurrent use.
type Surveyor struct {
	radios *radios
	bridge bridge
}

// Close releases the sockets.
func (s *Surveyor) Close() {
	if s.radios != nil {
		s.radios.close()
		s.radios = nil
	}
}

// Survey reports on the link that has addr, or else the one of that name, or
// else the one that carries the mesh.
func (s *Surveyor) Survey(addr netip.Addr, name string) (Report, error) {
	if addr.IsLoopback() {
		return Report{Addr: addr, Exit: Exit{Way: Outside}}, nil
	}
	h, err := readHost()
	if err != nil {
		return Report{}, fmt.Errorf("listing interfaces: %w", err)
	}
	report := Report{Radio: s.readRadios()}
	h.meshPorts = slices.Clone(report.interfaces)
	for _, link := range h.links {
		if link.Type() == "batadv" {
			h.meshPorts = append(h.meshPorts, link.Attrs().Index)
		}
	}
	index, chosen, err := h.choose(addr, name)
	if err != nil {
		return Report{}, err
	}
	attrs := h.link(index).Attrs()
	report.Addr, report.Addrs, report.MAC = chosen, h.routerAddrs(), newMAC(attrs.HardwareAddr)
	report.ways = s.bridge.learn(h, index)
	report.Exit = s.bridge.exit(h, index)
	if attrs.Flags&net.FlagLoopback == 0 {
		report.Link = &net.Interface{Index: index, Name: attrs.Name, Flags: attrs.Flags}
	}
	return report, nil
}

// Package survey asks the kernel how this machine is attached to the mesh.
package survey

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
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
	Addrs []netip.Addr   // every IPv4 address but loopback's
	Exit  Exit
	Radio
}

// An Exit is where the default route leads.
type Exit struct {
	Way    Way
	Router netip.Addr // invalid on a point-to-point link
}

// A Way is the kind of port by which the default route leaves.
type Way int

// The ways out.
const (
	NoWay   Way = iota
	Unsure      // a bridge that has not seen the router lately
	ByMesh      // an 802.11s or batman-adv interface
	Outside     // any other
)

// A Surveyor keeps its netlink sockets between surveys. The zero value is
// ready. It is not safe for concurrent use.
type Surveyor struct{ radios *radios }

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
	report.Addr, report.MAC, report.Exit = chosen, newMAC(attrs.HardwareAddr), h.exit()
	if attrs.Flags&net.FlagLoopback == 0 {
		report.Link = &net.Interface{Index: index, Name: attrs.Name, Flags: attrs.Flags}
	}
	for _, a := range h.addrs {
		if a.addr.Is4() && !a.addr.IsLoopback() {
			report.Addrs = append(report.Addrs, a.addr)
		}
	}
	return report, nil
}

// A host is the kernel's view of interfaces, addresses and the default route.
type host struct {
	links     []netlink.Link
	addrs     []address
	route     netlink.Route // LinkIndex is zero if there is none
	meshPorts []int
}

type address struct {
	link int
	addr netip.Addr
}

func toAddr(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

func readHost() (*host, error) {
	links, linkErr := netlink.LinkList()
	addrs, addrErr := netlink.AddrList(nil, netlink.FAMILY_ALL)
	routes, routeErr := netlink.RouteList(nil, netlink.FAMILY_V4)
	h := &host{links: links}
	for _, a := range addrs {
		if h.link(a.LinkIndex) != nil {
			h.addrs = append(h.addrs, address{a.LinkIndex, toAddr(a.IP)})
		}
	}
	for _, r := range routes {
		isDefault := r.Dst == nil || r.Dst.IP.IsUnspecified()
		if len(r.MultiPath) > 0 {
			r.LinkIndex, r.Gw = r.MultiPath[0].LinkIndex, r.MultiPath[0].Gw
		}
		if isDefault && r.Type == unix.RTN_UNICAST && (h.route.LinkIndex == 0 || r.Priority < h.route.Priority) {
			h.route = r
		}
	}
	return h, errors.Join(linkErr, addrErr, routeErr)
}

func (h *host) link(index int) netlink.Link {
	for _, link := range h.links {
		if link.Attrs().Index == index {
			return link
		}
	}
	return nil
}

// top climbs from a port to the bridge, if any, that it ends up in.
func (h *host) top(index int) int {
	for link := h.link(index); link != nil && link.Attrs().MasterIndex != 0; link = h.link(index) {
		index = link.Attrs().MasterIndex
	}
	return index
}

func (h *host) named(name string) (indexes []int) {
	for _, link := range h.links {
		if link.Attrs().Name == name {
			indexes = append(indexes, link.Attrs().Index)
		}
	}
	return indexes
}

func (h *host) choose(addr netip.Addr, name string) (link int, chosen netip.Addr, err error) {
	if addr.IsValid() {
		if i := slices.IndexFunc(h.addrs, func(a address) bool { return a.addr == addr }); i >= 0 {
			return h.addrs[i].link, addr, nil
		}
		return 0, addr, fmt.Errorf("%w: no interface has %s", ErrNoAddress, addr)
	}
	// The first kind of interface that exists is waited for. Falling back while
	// it has no address could put the mesh on the uplink.
	var candidates []int
	switch {
	case name != "":
		candidates = h.named(name)
	case len(h.meshPorts) > 0:
		candidates = h.meshPorts
	case len(h.named("br-lan")) > 0:
		candidates = h.named("br-lan")
	case h.route.LinkIndex != 0:
		candidates = []int{h.route.LinkIndex}
	default:
		for _, a := range h.addrs {
			candidates = append(candidates, a.link)
		}
	}
	for _, port := range candidates {
		for _, a := range h.addrs {
			if a.link == h.top(port) && a.addr.Is4() && !a.addr.IsLoopback() {
				return a.link, a.addr, nil
			}
		}
	}
	if name != "" {
		return 0, addr, fmt.Errorf("%w: interface %q has no IPv4 address", ErrNoAddress, name)
	}
	return 0, addr, fmt.Errorf("%w: the mesh interface has no IPv4 address", ErrNoAddress)
}

func (h *host) exit() Exit {
	index := h.route.LinkIndex
	exit := Exit{Way: Outside, Router: toAddr(h.route.Gw)}
	if index == 0 {
		return Exit{}
	}
	if slices.ContainsFunc(h.meshPorts, func(port int) bool { return port != index && h.top(port) == index }) {
		index = bridgePort(index, h.route.Gw)
	}
	switch {
	case index == 0:
		exit.Way = Unsure
	case slices.Contains(h.meshPorts, index):
		exit.Way = ByMesh
	}
	return exit
}

// bridgePort returns the port behind which a bridge has seen a router, or zero.
func bridgePort(bridge int, router net.IP) int {
	// A failed dump finds nothing, which the caller allows for.
	neighbours, _ := netlink.NeighList(bridge, netlink.FAMILY_V4)
	if i := slices.IndexFunc(neighbours, func(n netlink.Neigh) bool { return n.IP.Equal(router) }); i >= 0 {
		learned, _ := netlink.NeighList(0, unix.AF_BRIDGE)
		for _, entry := range learned {
			if entry.MasterIndex == bridge && slices.Equal(entry.HardwareAddr, neighbours[i].HardwareAddr) {
				return entry.LinkIndex
			}
		}
	}
	// Have the kernel ask for the router, so that the next survey knows. Without
	// the privilege, the first download does as much.
	_ = netlink.NeighSet(&netlink.Neigh{LinkIndex: bridge, IP: router, Flags: netlink.NTF_USE})
	return 0
}

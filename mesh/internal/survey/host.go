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

// A host is the kernel's view of interfaces, addresses and the default route.
type host struct {
	links     []netlink.Link
	addrs     []address
	route     netlink.Route // LinkIndex is zero if there is none
	meshPorts []int
}

type address struct {
	link    int
	addr    netip.Addr
	lasting bool // matters for IPv6 alone
}

func toAddr(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

// readHost takes the default route of IPv4, or if there is none, that of IPv6.
func readHost() (*host, error) {
	links, linkErr := netlink.LinkList()
	addrs, addrErr := netlink.AddrList(nil, netlink.FAMILY_ALL)
	h := &host{links: links}
	for _, a := range addrs {
		if h.link(a.LinkIndex) != nil {
			const passing = unix.IFA_F_TENTATIVE | unix.IFA_F_TEMPORARY | unix.IFA_F_DEPRECATED
			h.addrs = append(h.addrs, address{a.LinkIndex, toAddr(a.IP), a.Flags&passing == 0})
		}
	}
	routeErr := h.readRoute(netlink.FAMILY_V4)
	if routeErr == nil && h.route.LinkIndex == 0 {
		routeErr = h.readRoute(netlink.FAMILY_V6)
	}
	return h, errors.Join(linkErr, addrErr, routeErr)
}

func (h *host) readRoute(family int) error {
	routes, err := netlink.RouteList(nil, family)
	for _, r := range routes {
		isDefault := r.Dst == nil || r.Dst.IP.IsUnspecified()
		if len(r.MultiPath) > 0 {
			r.LinkIndex, r.Gw = r.MultiPath[0].LinkIndex, r.MultiPath[0].Gw
		}
		if isDefault && r.Family == family && r.Type == unix.RTN_UNICAST && (h.route.LinkIndex == 0 || r.Priority < h.route.Priority) {
			h.route = r
		}
	}
	return err
}

// routerAddrs returns those by which another machine's default route may lead here.
func (h *host) routerAddrs() (addrs []netip.Addr) {
	for _, a := range h.addrs {
		if (a.addr.Is4() || h.routesBy6()) && !a.addr.IsLoopback() && !slices.Contains(addrs, a.addr) {
			addrs = append(addrs, a.addr)
		}
	}
	return addrs
}

func (h *host) routesBy6() bool { return h.route.Family == netlink.FAMILY_V6 }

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
	// OpenWrt has an IPv6 address of its own making while it waits for DHCP, so
	// only a default route shows that the network is one of IPv6.
	for _, port := range candidates {
		for _, a := range h.addrs {
			if a.link == h.top(port) && h.routesBy6() && a.lasting && a.addr.IsGlobalUnicast() {
				return a.link, a.addr, nil
			}
		}
	}
	if name != "" {
		return 0, addr, fmt.Errorf("%w: interface %q has no IPv4 address", ErrNoAddress, name)
	}
	return 0, addr, fmt.Errorf("%w: the mesh interface has no IPv4 address", ErrNoAddress)
}

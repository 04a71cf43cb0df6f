package intercept

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	mnetlink "github.com/mdlayher/netlink"
	"github.com/mdlayher/wifi"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"meshcache/proxy/intercept/internal/frame"
)

// A network is what the rules need to know of the machine.
type network struct {
	ports []port
	own   []netip.Prefix // one for each of its addresses
	// routes are all that it can reach. Of a family with a default route they
	// hold only that.
	routes    []netip.Prefix
	lockedOut []family // in which those lead nowhere
}

func (n network) hasDefaultRoute(f family) bool {
	return slices.ContainsFunc(n.routes, func(p netip.Prefix) bool { return f.has(p) && p.Bits() == 0 })
}

// bridged reports whether any port is in a bridge.
func (n network) bridged() bool {
	return slices.ContainsFunc(n.ports, func(p port) bool { return p.Bridge != "" })
}

// subnets returns those of all the ports.
func (n network) subnets() (all []subnet) {
	for _, p := range n.ports {
		for _, s := range p.subnets {
			if !slices.Contains(all, s) {
				all = append(all, s)
			}
		}
	}
	return all
}

// subnetOf returns the zero subnet for a stranger.
func (n network) subnetOf(visitor netip.Addr) subnet {
	for _, s := range n.subnets() {
		if s.Contains(visitor) {
			return s
		}
	}
	return subnet{}
}

type subnet struct {
	netip.Prefix
	link      int // the bridge, or a VLAN on it
	bridgeMAC frame.MAC
}

type port struct {
	Port
	index int
	// subnets are the visitors that the bridge can answer. Diverting any others
	// would cut them off.
	subnets []subnet
}

// survey finds the ports among the links. The warning names those it cannot use.
func survey(names []string) (n network, warning string, err error) {
	links, linksErr := netlink.LinkList()
	addrs, addrsErr := netlink.AddrList(nil, netlink.FAMILY_ALL)
	routes, routesErr := netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Table: unix.RT_TABLE_MAIN}, netlink.RT_FILTER_TABLE)
	if err := errors.Join(linksErr, addrsErr, routesErr); err != nil {
		return n, "", fmt.Errorf("cannot list the network interfaces: %w", err)
	}
	for _, a := range addrs {
		addr := toPrefix(a.IPNet).Addr()
		n.own = append(n.own, netip.PrefixFrom(addr, addr.BitLen()))
	}
	n.routes = reach(routes)
	var warnings []string
	if len(names) == 0 {
		names = accessPoints()
		if len(names) == 0 {
			warnings = append(warnings, "there is no Wi-Fi AP interface yet; for other ports, use list interface")
		}
	}
	for _, name := range names {
		at := slices.IndexFunc(links, func(l netlink.Link) bool { return l.Attrs().Name == name })
		if at < 0 {
			warnings = append(warnings, "there is no interface "+name+" yet")
			continue
		}
		p := port{Port: Port{Name: name}, index: links[at].Attrs().Index}
		for _, l := range links {
			if bridge := l.Attrs(); bridge.Index == links[at].Attrs().MasterIndex && l.Type() == "bridge" {
				p.Bridge, p.subnets = bridge.Name, subnets(frame.MAC(bridge.HardwareAddr), withVLANs(bridge.Index, links), addrs, routes)
			}
		}
		if p.Bridge != "" && len(p.subnets) == 0 {
			warnings = append(warnings, fmt.Sprintf("%s has no address in the network of the visitors on %s", p.Bridge, name))
			continue
		}
		n.ports = append(n.ports, p)
	}
	return n, strings.Join(warnings, "; "), nil
}

// reach returns the destinations that the AP's own connections have a route to.
func reach(main []netlink.Route) (prefixes []netip.Prefix) {
	for _, f := range families {
		var found []netip.Prefix
		for _, r := range main {
			if prefix := toPrefix(r.Dst); r.Type == unix.RTN_UNICAST && f.has(prefix) {
				found = append(found, prefix)
			}
		}
		// The default route may be in another table.
		_, err := netlink.RouteGet(f.nowhere.AsSlice())
		if everywhere := netip.PrefixFrom(f.nowhere, 0).Masked(); err == nil || slices.Contains(found, everywhere) {
			found = []netip.Prefix{everywhere}
		}
		prefixes = append(prefixes, found...)
	}
	return prefixes
}

func withVLANs(bridge int, links []netlink.Link) []int {
	indexes := []int{bridge}
	for _, l := range links {
		if l.Type() == "vlan" && l.Attrs().ParentIndex == bridge {
			indexes = append(indexes, l.Attrs().Index)
		}
	}
	return indexes
}

// subnets returns the on-link routes of the families in which the links have a
// usable address.
func subnets(bridge frame.MAC, links []int, addrs []netlink.Addr, routes []netlink.Route) (found []subnet) {
	for _, r := range routes {
		prefix := toPrefix(r.Dst)
		if !slices.Contains(links, r.LinkIndex) || r.Gw != nil || prefix.Bits() <= 0 || !prefix.Addr().IsGlobalUnicast() {
			continue
		}
		if slices.ContainsFunc(addrs, func(a netlink.Addr) bool {
			addr := toPrefix(a.IPNet).Addr()
			return a.LinkIndex == r.LinkIndex && addr.Is4() == prefix.Addr().Is4() && addr.IsGlobalUnicast() &&
				a.Flags&unix.IFA_F_TENTATIVE == 0
		}) {
			found = append(found, subnet{prefix, r.LinkIndex, bridge})
		}
	}
	return found
}

func toPrefix(n *net.IPNet) netip.Prefix {
	if n == nil {
		return netip.Prefix{}
	}
	addr, _ := netip.AddrFromSlice(n.IP)
	bits, _ := n.Mask.Size()
	return netip.PrefixFrom(addr.Unmap(), bits)
}

func accessPoints() (names []string) {
	client, err := wifi.New()
	if err != nil {
		return nil // no radio
	}
	defer client.Close()
	interfaces, _ := client.Interfaces()
	for _, i := range interfaces {
		if i.Type == wifi.InterfaceTypeAP && i.Name != "" {
			names = append(names, i.Name)
		}
	}
	slices.Sort(names)
	return names
}

// watchLinks only makes changes show sooner than the next check would.
func watchLinks(ctx context.Context, changed chan<- struct{}) {
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE
	conn, err := mnetlink.Dial(unix.NETLINK_ROUTE, &mnetlink.Config{Groups: groups})
	if err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	for {
		if _, err := conn.Receive(); err != nil && !errors.Is(err, unix.ENOBUFS) {
			return
		}
		signal(changed)
	}
}

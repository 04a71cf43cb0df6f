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
)

// A network is what the rules need to know of the machine.
type network struct {
	ports []port
	own   []netip.Prefix // one for each of its addresses
}

type port struct {
	Port
	bridgeMAC net.HardwareAddr
	// subnets are the visitors that the bridge can answer. Diverting any others
	// would cut them off.
	subnets []netip.Prefix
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
	var warnings []string
	if len(names) == 0 {
		if names = accessPoints(); len(names) == 0 {
			warnings = append(warnings, "there is no Wi-Fi AP interface yet; for other ports, use list interface")
		}
	}
	for _, name := range names {
		at := slices.IndexFunc(links, func(l netlink.Link) bool { return l.Attrs().Name == name })
		if at < 0 {
			warnings = append(warnings, "there is no interface "+name+" yet")
			continue
		}
		p := port{Port: Port{Name: name}}
		for _, l := range links {
			if bridge := l.Attrs(); bridge.Index == links[at].Attrs().MasterIndex && l.Type() == "bridge" {
				p.Bridge, p.bridgeMAC, p.subnets = bridge.Name, bridge.HardwareAddr, subnets(withVLANs(bridge.Index, links), addrs, routes)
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
func subnets(links []int, addrs []netlink.Addr, routes []netlink.Route) (found []netip.Prefix) {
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
			found = append(found, prefix)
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
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR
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

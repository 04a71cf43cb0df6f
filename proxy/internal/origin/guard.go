package origin

import (
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"
)

// Internal are the ranges that lie within a venue or a machine, not on the web.
var Internal = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),
	netip.MustParsePrefix("10.0.0.0/8"),
	netip.MustParsePrefix("100.64.0.0/10"),
	netip.MustParsePrefix("127.0.0.0/8"),
	netip.MustParsePrefix("169.254.0.0/16"),
	netip.MustParsePrefix("172.16.0.0/12"),
	netip.MustParsePrefix("192.0.0.0/24"),
	netip.MustParsePrefix("192.168.0.0/16"),
	netip.MustParsePrefix("224.0.0.0/3"),
	netip.MustParsePrefix("::/96"),
	netip.MustParsePrefix("64:ff9b:1::/48"),
	netip.MustParsePrefix("fc00::/7"),
	netip.MustParsePrefix("fe80::/9"),
	netip.MustParsePrefix("ff00::/8"),
}

var nat64 = netip.MustParsePrefix("64:ff9b::/96")

// A guard decides which addresses a visitor may reach through the proxy.
type guard struct {
	allowed []netip.Prefix
	own     atomic.Pointer[ownAddresses]
}

type ownAddresses struct {
	list []netip.Addr
	read time.Time
}

func (g *guard) permits(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	if nat64.Contains(addr) {
		addr = netip.AddrFrom4([4]byte(addr.AsSlice()[12:]))
	}
	holds := func(p netip.Prefix) bool { return p.Contains(addr) }
	return slices.ContainsFunc(g.allowed, holds) ||
		addr.IsValid() && !slices.ContainsFunc(Internal, holds) && !slices.Contains(g.own.Load().list, addr)
}

// refresh rereads the machine's addresses, at most once a second.
func (g *guard) refresh() {
	former := g.own.Load()
	if former != nil && time.Since(former.read) < time.Second {
		return
	}
	addrs, err := net.InterfaceAddrs()
	if err != nil && former != nil {
		return
	}
	own := &ownAddresses{read: time.Now()}
	for _, a := range addrs {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			own.list = append(own.list, prefix.Addr())
		}
	}
	g.own.Store(own)
}

package intercept

import (
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"meshcache/proxy/internal/origin"
)

// mark tells the redirect which packets the bridge rules chose, and the firewall
// which to let in. It avoids the bits that mwan3, SQM and Tailscale use.
const mark = 0x10000000

// A ruleset is all that the rules are made from.
type ruleset struct {
	Config
	network
	sites []netip.Addr
}

// writeRedirect sends chosen connections to the proxy. QUIC to a site goes to
// the same port number, where nothing listens for UDP, so that the browser is
// refused at once and falls back to TCP.
func (r *ruleset) writeRedirect(b *batch) {
	divert := b.chain("divert")
	b.rule(divert, setMark(), redirect(r.Port))
	choose := r.writeChoice(b, divert)

	// Just ahead of the firewall's own NAT, which would have the last word.
	base := b.hook(nftables.ChainTypeNAT, *nftables.ChainPriorityNATDest-1)
	b.rule(base, marked(), jump(divert))
	for _, p := range r.ports {
		if p.Bridge == "" {
			b.rule(base, arrivedOn(p.Name), jump(choose))
		}
	}
}

// writeBridge readdresses chosen frames to the bridge itself. Otherwise they
// would cross it without ever entering the IP stack.
func (r *ruleset) writeBridge(b *batch) {
	deliver, divert, web := b.chain("deliver"), b.chain("divert"), b.chain("web")
	choose := r.writeChoice(b, divert)
	b.rule(divert, metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_UDP), jump(deliver))
	for _, f := range families {
		diverted := b.flows(f)
		b.rule(divert, diverted.note(), jump(deliver))
		b.rule(web, diverted.known(), jump(divert))
	}
	base := b.hook(nftables.ChainTypeFilter, -300)
	for _, p := range r.ports {
		if p.Bridge == "" {
			continue
		}
		for _, port := range [...]clause{toPort(unix.IPPROTO_TCP, 80), toPort(unix.IPPROTO_TCP, 443), toPort(unix.IPPROTO_UDP, 443)} {
			b.rule(base, arrivedOn(p.Name), port, jump(web))
		}
		for _, subnet := range p.subnets {
			b.rule(web, arrivedOn(p.Name), b.from(subnet), jump(choose))
		}
		b.rule(deliver, arrivedOn(p.Name), setMark(), deliverHere(p.bridgeMAC), verdict(expr.VerdictAccept))
	}
}

// writeChoice returns the chain that picks packets for divert.
func (r *ruleset) writeChoice(b *batch, divert *nftables.Chain) *nftables.Chain {
	choose, screen := b.chain("choose"), b.chain("screen")
	leave := verdict(expr.VerdictReturn)
	b.rule(choose, opening(80), jump(screen))
	b.leaveFloods(screen)
	for _, mac := range r.BypassMACs {
		b.rule(screen, b.fromMAC(mac), leave)
	}
	sites := make([]netip.Prefix, len(r.sites))
	for i, addr := range r.sites {
		sites[i] = netip.PrefixFrom(addr, addr.BitLen())
	}
	for _, f := range families {
		toSite := b.inSet(f, f.destination, "sites", sites)
		b.rule(choose, opening(443), toSite, jump(screen))
		b.rule(choose, toPort(unix.IPPROTO_UDP, 443), toSite, jump(screen))

		b.rule(screen, b.inSet(f, f.source, "bypass_clients", r.BypassClients), leave)
		b.rule(screen, b.inSet(f, f.destination, "bypass_destinations", slices.Concat(r.BypassDestinations, r.own)), leave)
		b.rule(screen, b.inSet(f, f.destination, "allow_origin", r.AllowOrigin), jump(divert))
		// The proxy would refuse these, and the visitor may reach them directly.
		b.rule(screen, b.inSet(f, f.destination, "internal", origin.Internal), leave)
	}
	b.rule(screen, jump(divert))
	return choose
}

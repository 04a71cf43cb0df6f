package intercept

import (
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"meshcache/proxy/internal/origin"
)

// The marks avoid the bits that mwan3, SQM and Tailscale use.
const (
	// mark tells the redirect which packets the bridge rules chose, and the
	// firewall which to let in.
	mark = 0x10000000
	// strayMark is on the frames that are held for the roaming tracker.
	strayMark = 0x20000000
)

// A ruleset is all that the rules are made from.
type ruleset struct {
	Config
	network
	sites, serverless []netip.Addr
	roaming           bool // someone listens for strays
	admission         admission
}

// writeRedirect sends chosen connections to the proxy. QUIC to a site goes to
// the same port number, where nothing listens for UDP, so that the browser is
// refused at once and falls back to TCP.
func (r *ruleset) writeRedirect(b *batch) {
	divert, admit := b.chain(divertChain), b.chain("admit")
	b.rule(divert, setMark(mark), redirect(r.Port))
	r.writeAdmit(b, admit)
	choose := r.writeChoice(b, admit)

	// Just ahead of the firewall's own NAT, which would have the last word.
	base := b.hook("prerouting", nftables.ChainHookPrerouting, nftables.ChainTypeNAT, *nftables.ChainPriorityNATDest-1)
	b.rule(base, marked(mark), jump(divert))
	for _, p := range r.ports {
		if p.Bridge == "" {
			b.rule(base, arrivedOn(p.Name), toPort(unix.IPPROTO_UDP, 443), jump(choose))
			// The kernel also takes a connection that it first sees midway for a new one.
			b.rule(base, arrivedOn(p.Name), metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_TCP), firstPacket(), jump(choose))
		}
	}
}

// writeChoice returns the chain that picks the packets which the cache has a
// part in, by the config alone. So every AP picks the same.
func (r *ruleset) writeChoice(b *batch, chosen *nftables.Chain) *nftables.Chain {
	choose, screen := b.chain("choose"), b.chain("screen")
	leave := verdict(expr.VerdictReturn)
	b.rule(choose, toPort(unix.IPPROTO_TCP, 80), jump(screen))
	for _, mac := range r.BypassMACs {
		b.rule(screen, b.fromMAC(mac), leave)
	}
	for _, f := range families {
		toSite := b.inSet(f, f.destination, "sites", asPrefixes(r.sites))
		b.rule(choose, toPort(unix.IPPROTO_TCP, 443), toSite, jump(screen))
		b.rule(choose, toPort(unix.IPPROTO_UDP, 443), toSite, jump(screen))

		b.rule(screen, b.inSet(f, f.source, "bypass_clients", r.BypassClients), leave)
		b.rule(screen, b.inSet(f, f.destination, "bypass_destinations", slices.Concat(r.BypassDestinations, r.own)), leave)
		b.rule(screen, b.inSet(f, f.destination, "allow_origin", r.AllowOrigin), goTo(chosen))
		// The proxy would refuse these, and the visitor may reach them directly.
		b.rule(screen, b.inSet(f, f.destination, "internal", origin.Internal), leave)
	}
	b.rule(screen, goTo(chosen))
	return choose
}

func asPrefixes(addrs []netip.Addr) []netip.Prefix {
	prefixes := make([]netip.Prefix, len(addrs))
	for i, addr := range addrs {
		prefixes[i] = netip.PrefixFrom(addr, addr.BitLen())
	}
	return prefixes
}

const divertChain, admissionChain, serverlessChain = "divert", "admission", "serverless"

// writeAdmit ends a chain that diverts a new connection, or returns if this AP
// is not to take it just now.
func (r *ruleset) writeAdmit(b *batch, admit *nftables.Chain) {
	if r.Portal {
		for _, f := range families {
			b.rule(admit, b.signedIn(f).unknown(), verdict(expr.VerdictReturn))
		}
	}
	b.leaveFloods(admit)
	serverless := b.chain(serverlessChain)
	for _, f := range families {
		b.rule(serverless, b.inSet(f, f.destination, "serverless", asPrefixes(r.serverless)), jump(&nftables.Chain{Name: divertChain}))
	}
	b.rule(admit, jump(b.writeAdmission(r.admission)))
}

// writeAdmission returns the chain that is empty while the AP steps aside.
func (b *batch) writeAdmission(a admission) *nftables.Chain {
	chain := b.chain(admissionChain)
	b.nft.FlushChain(chain)
	switch a {
	case admitAll:
		b.rule(chain, jump(&nftables.Chain{Name: divertChain}))
	case admitServerless:
		b.rule(chain, jump(&nftables.Chain{Name: serverlessChain}))
	case admitNone:
	}
	return chain
}

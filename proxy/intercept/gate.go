package intercept

import (
	"errors"
	"net/netip"
	"reflect"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// The gate's two chains flank the firewall's input chain, which has priority 0.
const (
	gateTable                     = tableName + "-gate"
	beforeFirewall, afterFirewall = "before", "after"
)

// Neighbours says where the other APs' streams come in. The zero value is none.
type Neighbours struct {
	Interface string
	Listener  netip.AddrPort
	Members   []netip.Addr // that have shown the venue's key
}

// A Gate stands around the machine's own firewall. It gives the neighbours'
// streams the mark that diverted connections have, and counts the marked SYNs
// that the firewall stops all the same. It accepts and drops nothing itself.
//
// The zero Gate is ready, for one goroutine.
type Gate struct {
	firewall *firewall
	applied  Neighbours
	earlier  uint64 // stopped under rules that have been replaced
	current  uint64
}

// Update installs or changes the rules, and returns how many SYNs have been
// stopped so far. One that is passing just then may be among them.
func (g *Gate) Update(n Neighbours) (stopped uint64, err error) {
	if g.firewall != nil {
		err = g.count()
	}
	if err == nil && (g.firewall == nil || !reflect.DeepEqual(n, g.applied)) {
		err = g.install(n)
	}
	if err != nil {
		g.Close()
	}
	return g.earlier + g.current, err
}

// Close removes the rules, until the next Update.
func (g *Gate) Close() {
	if g.firewall != nil {
		g.firewall.close()
		g.firewall = nil
	}
}

func (g *Gate) install(n Neighbours) (err error) {
	if g.firewall == nil {
		g.firewall, err = openFirewall(gateTable)
		if err != nil {
			return err
		}
	}
	g.applied, g.earlier, g.current = n, g.earlier+g.current, 0
	return g.firewall.replace(nftables.TableFamilyINet, n.write)
}

func (g *Gate) count() error {
	// In this order, what passes between the two readings does not seem stopped.
	before, beforeErr := g.counter(beforeFirewall)
	after, afterErr := g.counter(afterFirewall)
	if err := errors.Join(beforeErr, afterErr); err != nil {
		return err
	}
	g.current = max(g.current, before-min(before, after))
	return nil
}

func (g *Gate) counter(chain string) (uint64, error) {
	rules, err := g.firewall.nft.GetRules(g.firewall.tables[0], &nftables.Chain{Name: chain})
	for _, rule := range rules {
		for _, e := range rule.Exprs {
			if counter, ok := e.(*expr.Counter); ok {
				return counter.Packets, nil
			}
		}
	}
	return 0, errors.Join(errors.New("the table "+gateTable+" has lost its counter"), err)
}

func (n Neighbours) write(b *batch) {
	flank := func(name string, priority nftables.ChainPriority) *nftables.Chain {
		return b.hook(name, nftables.ChainHookInput, nftables.ChainTypeFilter, priority)
	}
	before, after, member := flank(beforeFirewall, -1), flank(afterFirewall, 1), b.chain("member")
	if len(n.Members) > 0 {
		var members []netip.Prefix
		for _, addr := range n.Members {
			members = append(members, netip.PrefixFrom(addr, addr.BitLen()))
		}
		for _, f := range families {
			b.rule(before, opening(n.Listener.Port()), arrivedOn(n.Interface), b.inSet(f, f.source, "members", members), jump(member))
		}
		b.rule(member, clause{meshPace.exceeded()}, verdict(expr.VerdictReturn))
		b.rule(member, setMark(mark))
	}
	for _, chain := range []*nftables.Chain{before, after} {
		b.rule(chain, marked(mark), metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_TCP), firstPacket(), clause{&expr.Counter{}})
	}
}

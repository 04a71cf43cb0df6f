package mesh

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"

	"meshcache/mesh/internal/secure"
)

func roll(n *Node) func() any {
	return func() any {
		var lines []string
		for _, m := range n.Members() {
			lines = append(lines, fmt.Sprint(m.Name, " ", m.Addr.Addr(), " ", m.Up))
		}
		return strings.Join(lines, ", ")
	}
}

func TestGoneMembersStayListedAsDown(t *testing.T) {
	t.Parallel()
	c := newHastyCluster(t)
	nodes := c.grow(4, nil)
	nodes[2].Close()
	crash(nodes[3])
	for _, n := range nodes[:2] {
		c.expect("roll", "OpenWrt 127.0.77.1 true, OpenWrt 127.0.77.2 true, OpenWrt 127.0.77.3 false, OpenWrt 127.0.77.4 false", roll(n))
	}
}

func TestRestartedSeedIsFoundAndItsHintsGo(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	nodes := c.grow(3, nil)
	nodes[0].Add(object(1))
	c.expect("holders", []ID{nodes[0].ID()}, holders(nodes[1], 1))

	crash(nodes[0])
	nodes[0] = c.start(c.config(0), Hooks{}) // its only seed is itself
	c.converge(nodes...)
	c.expect("roll", "OpenWrt 127.0.77.1 true, OpenWrt 127.0.77.2 true, OpenWrt 127.0.77.3 true", roll(nodes[1]))
	if got := nodes[1].Holders(object(1)); got != nil {
		t.Errorf("holders after the restart = %v, want none", got)
	}
}

func TestLateWordOfAFormerRunIsGotOver(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	nodes := c.grow(2, nil)
	former := secure.Peer{ID: uint64(nodes[1].ID()) + 1, Addr: nodes[1].attachment.Load().addr, Hops: 1}
	nodes[0].receive(nodes[0].attachment.Load(), former, kindKnock, nil)
	c.converge(nodes...)
}

func (c *cluster) configure(n *Node, change func(*Config)) {
	c.Helper()
	config := *n.config.Load()
	change(&config)
	if err := n.Configure(config); err != nil {
		c.Fatal(err)
	}
}

func TestPartitionHeals(t *testing.T) {
	t.Parallel()
	c := newHastyCluster(t)
	nodes := c.grow(4, nil)
	for _, n := range nodes[2:] {
		c.configure(n, func(config *Config) { config.Key, config.Peers = otherKey, nil })
	}
	c.converge(nodes[:2]...)
	c.converge(nodes[2:]...)
	nodes[3].Add(object(1))
	for _, n := range nodes[2:] {
		c.configure(n, func(config *Config) { config.Key = venueKey })
	}
	c.converge(nodes...)
	c.expect("holders", []ID{nodes[3].ID()}, holders(nodes[0], 1))
}

func TestKeyChangesWithNobodyGoingDown(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	nodes := c.grow(3, nil)
	since := func() (all []any) {
		nodes[0].mu.RLock()
		defer nodes[0].mu.RUnlock()
		for _, n := range nodes {
			all = append(all, nodes[0].members[n.id].since)
		}
		return all
	}
	before := since()
	next := uint64(0)
	for _, accepted := range [][]Key{{venueKey}, nil} {
		for _, n := range nodes {
			c.configure(n, func(config *Config) { config.Key, config.AcceptKeys = otherKey, accepted })
			next++
			nodes[2].Add(object(next))
			c.expect("holders", []ID{nodes[2].ID()}, holders(nodes[0], next))
		}
	}
	c.expect("times of joining", before, func() any { return since() })

	stale := c.start(c.config(3), Hooks{})
	rejected := nodes[0].Stats().Rejected
	c.expect("rejections of the former key", true, func() any { return nodes[0].Stats().Rejected >= rejected+3 })
	if got := len(stale.Members()); got != 1 {
		t.Errorf("a node with the former key sees %d members, want itself alone", got)
	}
}

func TestAddressAndNameChange(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	nodes := c.grow(3, nil)
	c.configure(nodes[1], func(config *Config) { config.Address, config.Name = loopback(8), "Stage" })
	c.expect("roll", "OpenWrt 127.0.77.1 true, OpenWrt 127.0.77.3 true, Stage 127.0.77.9 true", roll(nodes[2]))
	c.converge(nodes...)
}

func TestBusyPortIsReportedAndRetried(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	squatter, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback(1), c.port)))
	if err != nil {
		t.Fatal(err)
	}
	first, late := c.start(c.config(0), Hooks{}), c.start(c.config(1), Hooks{})
	if problem := late.Stats().Problem; !strings.Contains(problem, "address already in use") {
		t.Errorf("problem = %q, want the busy port", problem)
	}
	if _, mine := late.Claim(t.Context(), 1); !mine {
		t.Error("a node on its own was denied a claim")
	}
	squatter.Close()
	c.converge(first, late)
	c.expect("problem", "", func() any { return late.Stats().Problem })
}

func TestPollBringsSummaries(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	nodes := c.grow(3, func(i int, _ *Config, hooks *Hooks) {
		hooks.Summary = func() []byte { return []byte(strings.Repeat("x", MaxSummary-1+i)) }
	})
	c.expect("sizes of summaries", []int{127, 128, 0}, func() any {
		var sizes []int
		for _, m := range nodes[0].Poll(t.Context()) {
			sizes = append(sizes, len(m.Summary))
		}
		return sizes
	})
}

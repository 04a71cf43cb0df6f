package mesh

import (
	"cmp"
	"net/netip"
	"testing"

	"meshcache/mesh/internal/digest"
)

func object(i uint64) uint64 { return mix(i) }

func holders(n *Node, i uint64) func() any { return func() any { return n.Holders(object(i)) } }

// path returns the way to a member; zero stands for the gateway.
func path(n *Node, to ID) []ID {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.view.routes[cmp.Or(to, n.view.gateway)].Path
}

// chain links each node to the one before it, and makes the first the gateway.
func chain(i int, config *Config, _ *Hooks) {
	config.Gateway = loopback(0).String()
	if i > 0 {
		config.Neighbours = []netip.Addr{loopback(i - 1)}
	}
}

func TestPathsAndHoldersFollowDistance(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	nodes := c.grow(5, chain)
	ids := func(indexes ...int) (ids []ID) {
		for _, i := range indexes {
			ids = append(ids, nodes[i].ID())
		}
		return ids
	}
	c.expect("path to the gateway", ids(4, 3, 2, 1, 0), func() any { return path(nodes[4], 0) })
	c.expect("path from the gateway", ids(0, 1, 2, 3, 4), func() any { return path(nodes[0], nodes[4].ID()) })
	c.expect("neighbours", ids(3), func() any { return nodes[4].Neighbours() })
	for source, want := range map[ID]ID{0: nodes[2].ID(), nodes[2].ID(): nodes[3].ID(), nodes[3].ID(): 0} {
		if middle, ok := nodes[4].Midpoint(source); middle != want || ok != (want != 0) {
			t.Errorf("Midpoint(%v) = %v, %v; want %v", source, middle, ok, want)
		}
	}
	// A failure is soon forgiven, so it is reported anew for each look.
	c.expect("whether a midpoint that has just failed is used", false, func() any {
		nodes[4].Failed(nodes[2].ID())
		_, ok := nodes[4].Midpoint(0)
		return ok
	})

	for _, i := range []int{0, 1, 3, 4} {
		nodes[i].Add(object(1))
	}
	c.expect("holders", ids(1, 3, 4), holders(nodes[0], 1))
	c.configure(nodes[0], func(config *Config) { config.UplinkCost = 3 })
	c.expect("holders cheaper than the uplink", ids(1, 3), holders(nodes[0], 1))
	nodes[3].Remove(object(1))
	c.expect("holders after a removal", ids(1), holders(nodes[0], 1))

	c.expect("holders after a failure", []ID{}, func() any {
		nodes[0].Failed(nodes[1].ID())
		return nodes[0].Holders(object(1))
	})
	c.expect("holders a while later", ids(1), holders(nodes[0], 1))
}

func TestLargeDigestIsCopiedAndThenFollowed(t *testing.T) {
	t.Parallel()
	const size = 5 * digest.History
	c := newCluster(t)
	nodes := c.grow(2, func(i int, _ *Config, hooks *Hooks) {
		hooks.Holdings = func(yield func(uint64) bool) {
			for id := range uint64(size * i) {
				if !yield(object(id)) {
					return
				}
			}
		}
	})
	c.expect("holders", []ID{nodes[1].ID()}, holders(nodes[0], size-1))
	nodes[1].Remove(object(7))
	c.expect("holders after a removal", []ID{}, holders(nodes[0], 7))
}

func TestLostChangesAreSentAgain(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	nodes := c.grow(2, nil)
	for i := range uint64(1000) {
		nodes[1].Add(object(i))
	}
	hints := func() any { return nodes[0].Stats().Hints }
	c.expect("hints", 1000, hints)
	nodes[0].mu.Lock()
	lost := nodes[0].members[nodes[1].ID()]
	lost.hints.set, lost.hints.next = nil, 0
	nodes[0].mu.Unlock()
	c.expect("hints after the loss", 1000, hints)
}

func TestFairShare(t *testing.T) {
	for _, test := range []struct {
		needs []int
		want  int
	}{{nil, 90}, {[]int{10, 20}, 90}, {[]int{90, 90, 90}, 30}, {[]int{90, 10, 50}, 40}} {
		if got := fairShare(90, test.needs); got != test.want {
			t.Errorf("fairShare(90, %v) = %d, want %d", test.needs, got, test.want)
		}
	}
}

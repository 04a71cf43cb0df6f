package venue

import (
	"meshcache/counters"
	"meshcache/lab/internal/store"
	"meshcache/mesh/plan"
)

// A lookup is how a node finds other nodes' copies.
type lookup uint8

const (
	onPath      lookup = iota // only on the way to the gateway
	findOnly                  // by hints, which the policy does not see
	fullyHinted               // by hints, which the policy may use too
)

// A contender is one way to run the caches.
type contender struct {
	policy counters.Policy
	lookup lookup
}

// maxAttempts is how many supposed holders a node asks before the origin.
const maxAttempts = 3

// caches are the stores of all nodes, with the rules that fill them.
type caches struct {
	*trial
	lookup lookup
	stores []*store.Store
	hints  hints
	now    float64

	nodes   []int32 // scratch
	holders []plan.Holder[int32]
}

// A download is a request with its source chosen.
type download struct {
	request
	source     int32 // a holder, which may be the node itself, or the gateway
	fromOrigin bool
	midpoint   int32 // -1 for none
}

func newCaches(t *trial, c contender) *caches {
	all := &caches{trial: t, lookup: c.lookup}
	all.hints = hints{delay: t.HintDelay.Seconds(), holders: make([][]int32, len(t.sizes)), phantoms: t.phantoms}
	for node := range int32(len(t.costs)) {
		r := store.New(c.policy, t.Cache)
		r.SetTuning(t.tuning)
		if c.lookup == fullyHinted {
			r.SetNearby(func(id uint64) float64 { return all.nearby(node, int32(id)) })
		}
		if c.lookup != onPath {
			r.OnChange = func(object int32, held bool) { all.hints.announce(all.now, node, object, held) }
		}
		all.stores = append(all.stores, r)
	}
	return all
}

func (c *caches) setTime(now float64) {
	c.now = now
	c.hints.catchUp(now)
}

func (c *caches) originCost(node int32) plan.Cost {
	return c.costs[node][c.exits[node]] + plan.Cost(c.UplinkCost)
}

func (c *caches) nearby(node, object int32) float64 {
	origin := c.originCost(node)
	least := origin
	c.hints.others(node, object, func(holder int32) { least = min(least, c.costs[node][holder]) })
	return float64(least / origin)
}

// begin chooses the source. It leaves the path to it in c.nodes.
func (c *caches) begin(r request) download {
	d := download{request: r, source: r.node, midpoint: -1}
	c.nodes = append(c.nodes[:0], r.node)
	switch {
	case c.stores[r.node].Serve(r.object, counters.Local):
	case c.lookup == onPath:
		d.source, d.fromOrigin = c.findOnPath(r)
	default:
		d.source, d.fromOrigin = c.findByHints(r)
	}
	if midpoint, ok := plan.Midpoint(c.nodes); ok {
		d.midpoint = midpoint
	}
	return d
}

func (c *caches) findOnPath(r request) (source int32, fromOrigin bool) {
	c.nodes = c.path(c.nodes, r.node, c.exits[r.node])
	for i, node := range c.nodes[1:] {
		if c.stores[node].Serve(r.object, counters.External) {
			c.nodes = c.nodes[:i+2]
			return node, false
		}
	}
	return c.exits[r.node], true
}

func (c *caches) findByHints(r request) (source int32, fromOrigin bool) {
	c.holders = c.holders[:0]
	c.hints.others(r.node, r.object, func(node int32) {
		c.holders = append(c.holders, plan.Holder[int32]{Node: node, Cost: c.costs[r.node][node]})
	})
	source, fromOrigin = c.exits[r.node], true
	sources := plan.Sources(c.holders, c.originCost(r.node))
	for _, holder := range sources[:min(len(sources), maxAttempts)] {
		if c.stores[holder.Node].Serve(r.object, counters.External) {
			source, fromOrigin = holder.Node, false
			break
		}
	}
	c.nodes = c.path(c.nodes, r.node, source)
	return source, fromOrigin
}

func (d download) hit() bool { return d.source == d.node && !d.fromOrigin }

// finish stores a whole download at the visitor's node and at the midpoint.
func (c *caches) finish(d download) {
	if !d.hit() {
		c.stores[d.node].Request(d.object, c.sizes[d.object], counters.Local)
	}
	if d.midpoint >= 0 {
		c.stores[d.midpoint].Request(d.object, c.sizes[d.object], counters.External)
	}
}

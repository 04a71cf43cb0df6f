package venue

import (
	"cmp"
	"fmt"
	"slices"

	"meshcache/mesh/plan"
)

const bytesPerMbit = 1e6 / 8

// routes are the agent's paths between all nodes. Each direction of a link is a
// channel of its own.
type routes struct {
	*topology
	capacities []float64     // of each channel, in bytes a second
	costs      [][]plan.Cost // [visitor's node][source]
	hops       [][]hop       // [visitor's node][source]: the first hop of the bytes
}

type hop struct{ node, channel int32 }

// newRoutes counts a link of the usual rate as one hop, and a slower one as more.
// Of two links between the same nodes, the slower stands.
func newRoutes(t *topology, usualRate float64) (*routes, error) {
	r, graph, channels := &routes{topology: t}, plan.Graph[int32]{}, make(map[[2]int32]int32)
	for _, l := range t.links {
		graph.Link(l.a, l.b, plan.Cost(usualRate/cmp.Or(l.rate, usualRate)))
	}
	for _, l := range t.links {
		for _, ends := range [][2]int32{{l.a, l.b}, {l.b, l.a}} {
			channels[ends] = int32(len(r.capacities))
			r.capacities = append(r.capacities, usualRate/float64(graph[l.a][l.b])*bytesPerMbit)
		}
	}
	n := int32(len(t.nodes.List))
	for node := range n {
		found, costs, hops := graph.Routes(node), make([]plan.Cost, n), make([]hop, n)
		for source := range n {
			route, ok := found[source]
			if !ok {
				return nil, fmt.Errorf("no links lead from %q to %q", t.nodes.List[node], t.nodes.List[source])
			}
			if source != node {
				next := route.Path[len(route.Path)-2]
				costs[source], hops[source] = route.Cost, hop{next, channels[[2]int32{source, next}]}
			}
		}
		r.costs, r.hops = append(r.costs, costs), append(r.hops, hops)
	}
	return r, nil
}

// path returns the nodes from node to source, both included, in the memory of nodes.
func (r *routes) path(nodes []int32, node, source int32) []int32 {
	nodes = append(nodes[:0], source)
	for source != node {
		source = r.hops[node][source].node
		nodes = append(nodes, source)
	}
	slices.Reverse(nodes)
	return nodes
}

package plan

import (
	"cmp"
	"slices"
)

// A Graph holds the cost of the link from each node to each of its neighbours.
type Graph[N cmp.Ordered] map[N]map[N]Cost

// Link joins two nodes both ways. Of two costs for one link the worse stands.
func (g Graph[N]) Link(a, b N, cost Cost) {
	for _, ends := range [...][2]N{{a, b}, {b, a}} {
		if g[ends[0]] == nil {
			g[ends[0]] = map[N]Cost{}
		}
		g[ends[0]][ends[1]] = max(g[ends[0]][ends[1]], cost)
	}
}

// A Route is a path, both ends included, and its cost.
type Route[N cmp.Ordered] struct {
	Path []N
	Cost Cost
}

// Routes returns the cheapest route to each node that from can reach, itself
// included, by Dijkstra's algorithm. Ties fall the same way on every call.
func (g Graph[N]) Routes(from N) map[N]Route[N] {
	done := make(map[N]Route[N], len(g))
	open := map[N]Route[N]{from: {}} // paths still lack their last node
	for len(open) > 0 {
		var node N
		route := Route[N]{Cost: -1}
		for n, r := range open {
			if route.Cost < 0 || cmp.Or(cmp.Compare(r.Cost, route.Cost), cmp.Compare(n, node)) < 0 {
				node, route = n, r
			}
		}
		delete(open, node)
		route.Path = slices.Concat(route.Path, []N{node})
		done[node] = route
		for next, cost := range g[node] {
			known, seen := open[next]
			if _, settled := done[next]; !settled && (!seen || route.Cost+cost < known.Cost) {
				open[next] = Route[N]{route.Path, route.Cost + cost}
			}
		}
	}
	return done
}

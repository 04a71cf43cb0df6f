package plan

import (
	"flag"
	"testing"

	"pgregory.net/rapid"
)

func init() { _ = flag.Set("rapid.seed", "1") } // the command line can still choose another

func TestRoutesAgreeWithRelaxation(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const nodes = 7
		g := Graph[int]{}
		for _, n := range rapid.SliceOf(rapid.IntRange(0, nodes*nodes*4-1)).Draw(t, "links") {
			g.Link(n%nodes, n/nodes%nodes, Cost(1+n/nodes/nodes))
		}
		want := map[int]Cost{0: 0}
		for range nodes {
			for from, sofar := range want {
				for to, cost := range g[from] {
					if known, ok := want[to]; !ok || sofar+cost < known {
						want[to] = sofar + cost
					}
				}
			}
		}
		routes := g.Routes(0)
		for to, cost := range want {
			path, walked := routes[to].Path, Cost(0)
			for i := 1; i < len(path); i++ {
				walked += g[path[i-1]][path[i]]
			}
			if len(routes) != len(want) || routes[to].Cost != cost || walked != cost || path[0] != 0 || path[len(path)-1] != to {
				t.Fatalf("route to %d = %v, want a cost of %v", to, routes[to], cost)
			}
		}
	})
}

package mesh

import (
	"slices"
	"testing"

	"meshcache/mesh/internal/survey"
	"meshcache/mesh/plan"
)

// Nodes 1 to 7 form a ring, each with a radio of its own number.
func TestRouteFollowsTheKernel(t *testing.T) {
	const target, agentless = 4, 99
	for name, c := range map[string]struct {
		kernel survey.Path
		path   []ID
		hops   int
	}{
		"as on the map":              {survey.Path{NextHop: 2, Hops: 3}, []ID{1, 2, 3, 4}, 3},
		"the long way round":         {survey.Path{NextHop: 7, Hops: 4}, []ID{1, 7, 6, 5, 4}, 4},
		"a relay answered for it":    {survey.Path{NextHop: 2, Hops: 1}, []ID{1, 2, 3, 4}, 3},
		"and on the long way":        {survey.Path{NextHop: 7, Hops: 2}, []ID{1, 7, 6, 5, 4}, 4},
		"a link not yet on the map":  {survey.Path{NextHop: target, Hops: 1}, []ID{1, 4}, 1},
		"a relay without an agent":   {survey.Path{NextHop: agentless, Hops: 1}, []ID{1, 2, 3, 4}, 2},
		"more relays than are known": {survey.Path{NextHop: 2, Hops: 5}, []ID{1, 2, 3, 4}, 5},
	} {
		a := atlas{graph: plan.Graph[ID]{}, radios: map[survey.MAC]ID{}, routes: map[ID]map[ID]plan.Route[ID]{}}
		for id := ID(1); id <= 7; id++ {
			a.radios[survey.MAC(id)] = id
			a.graph.Link(id, id%7+1, 1)
		}
		n := &Node{id: 1}
		n.report.Paths = map[survey.MAC]survey.Path{target: c.kernel}
		got := n.routeTo(&member{id: target, advert: advert{radios: []survey.MAC{target}}}, a)
		if !slices.Equal(got.Path, c.path) || got.hops != c.hops || got.Cost != plan.Cost(c.hops) {
			t.Errorf("%s: got %+v, want %v and %d hops", name, got, c.path, c.hops)
		}
	}
}

package mesh

import (
	"cmp"
	"slices"

	"meshcache/mesh/internal/survey"
	"meshcache/mesh/plan"
)

// A view is what follows from the members' adverts and the last survey.
type view struct {
	routes  map[ID]route // to each member that is up
	nearest []*member    // the others that are up, by cost
	gateway ID
	roster  uint32
}

// A route may have more hops than its path shows, where relays run no agent.
type route struct {
	plan.Route[ID]
	hops int
}

// Midpoint returns the member that is to relay, and keep, what comes from source;
// zero stands for the gateway. One that has just Failed is left out.
func (n *Node) Midpoint(source ID) (_ ID, ok bool) {
	n.mu.RLock()
	defer n.mu.RUnlock()
	id, ok := plan.Midpoint(n.view.routes[cmp.Or(source, n.view.gateway)].Path)
	return id, ok && n.usable(n.members[id])
}

// Neighbours returns the members one hop away: on a flat cable, all of them.
func (n *Node) Neighbours() []ID {
	n.mu.RLock()
	defer n.mu.RUnlock()
	var ids []ID
	for _, m := range n.view.nearest {
		if len(n.view.routes[m.id].Path) == 2 {
			ids = append(ids, m.id)
		}
	}
	return ids
}

// uplinkCost is the cost of a download from the origin. The caller holds mu.
func (n *Node) uplinkCost() plan.Cost {
	return n.view.routes[n.view.gateway].Cost + n.config.Load().UplinkCost
}

// refresh works the view out again if need be. The caller holds mu.
func (n *Node) refresh() {
	if !n.stale {
		return
	}
	n.stale = false
	atlas := n.drawMap()
	v := view{routes: map[ID]route{n.id: {Route: atlas.from(n.id)[n.id]}}, nearest: n.view.nearest, roster: uint32(n.id)}
	for _, m := range v.nearest {
		v.routes[m.id] = n.routeTo(m, atlas)
		v.roster += uint32(m.id)
	}
	slices.SortFunc(v.nearest, func(a, b *member) int {
		// Among equals each node favours others, so that none is favoured by all.
		return cmp.Or(cmp.Compare(v.routes[a.id].Cost, v.routes[b.id].Cost), cmp.Compare(a.id^n.id, b.id^n.id))
	})
	if n.self.advert.gateway {
		v.gateway = n.id
	} else if i := slices.IndexFunc(v.nearest, func(m *member) bool { return m.advert.gateway }); i >= 0 {
		v.gateway = v.nearest[i].id
	}
	n.view = v
}

// An atlas is the map of the mesh, with the routes on it that were asked for.
type atlas struct {
	graph  plan.Graph[ID]
	radios map[survey.MAC]ID
	routes map[ID]map[ID]plan.Route[ID]
}

func (a atlas) from(id ID) map[ID]plan.Route[ID] {
	if a.routes[id] == nil {
		a.routes[id] = a.graph.Routes(id)
	}
	return a.routes[id]
}

func (n *Node) drawMap() atlas {
	a := atlas{graph: plan.Graph[ID]{}, radios: map[survey.MAC]ID{}, routes: map[ID]map[ID]plan.Route[ID]{}}
	for _, m := range slices.Concat(n.view.nearest, []*member{n.self}) {
		for _, mac := range m.advert.radios {
			a.radios[mac] = m.id
		}
		for _, link := range m.advert.links {
			if to := n.members[link.To]; to != nil && to.up() {
				a.graph.Link(m.id, link.To, link.Cost)
			}
		}
	}
	return a
}

// routeTo prefers the path that the kernel is using. That gives only the next
// hop and the totals, and lapses within seconds: the map supplies the rest.
func (n *Node) routeTo(m *member, a atlas) route {
	r := n.directRoute(m)
	if mapped, ok := a.from(n.id)[m.id]; ok {
		r = route{mapped, len(mapped.Path) - 1}
	}
	for _, mac := range m.advert.radios {
		path, ok := n.report.Paths[mac]
		if !ok {
			continue
		}
		next := a.radios[path.NextHop]
		if next != 0 && next != r.Path[1] {
			if rest := a.from(next)[m.id].Path; rest != nil && !slices.Contains(rest, n.id) {
				r.Path = slices.Concat([]ID{n.id}, rest)
			}
		}
		// When a relay answers a path request in the target's stead, Linux counts
		// only the hops to that relay. The metric is that of the whole way.
		r.hops = path.Hops
		if next != m.id {
			r.hops = max(r.hops, 2)
		}
		if next != 0 {
			r.hops = max(r.hops, len(r.Path)-1)
		}
		r.Cost = airtimeCost(path.Metric, r.hops)
	}
	return r
}

// directRoute is for a member that is not on the map.
func (n *Node) directRoute(m *member) route {
	hops := max(m.ipHops, 1)
	return route{plan.Route[ID]{Path: []ID{n.id, m.id}, Cost: plan.Cost(hops)}, hops}
}

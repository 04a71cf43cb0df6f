package agent

import (
	"context"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/health"
	"meshcache/mesh"
)

// members treats a node without a mesh as a mesh of one, with the id zero.
func (a *agent) members() []mesh.Member {
	if link := a.mesh.Load(); link != nil {
		return link.node.Members()
	}
	return []mesh.Member{{Name: a.config.Load().Name, Up: true, For: time.Since(a.started)}}
}

func (a *agent) venue(ctx context.Context) *api.Venue {
	if link := a.mesh.Load(); link != nil {
		members := link.node.Poll(ctx)
		return describeVenue(members, link.node.ID(), summarise(a.ownStatus()))
	}
	return describeVenue(a.members(), 0, summarise(a.ownStatus()))
}

// describeVenue keeps the traffic of a node that is down in the totals, but not
// its objects, which nobody can get.
func describeVenue(members []mesh.Member, self mesh.ID, own *summary) *api.Venue {
	v := &api.Venue{Links: describeLinks(members)}
	var totals summary
	for _, m := range members {
		node := api.Node{
			ID: m.ID.String(), Name: m.Name, Self: m.ID == self, Up: m.Up, For: int64(m.For.Seconds()),
			Gateway: m.Gateway, Hops: m.Hops, Troubles: []api.Part{},
		}
		if m.Addr.IsValid() {
			node.Address = m.Addr.Addr().String()
		}
		s, known := own, true
		if !node.Self {
			s, known = decodeSummary(m.Summary)
		}
		if known {
			if node.Figures, node.Troubles = &s.Figures, s.troubledParts(); !m.Up {
				s.Objects, s.StoreBytes, s.StoreLimit, node.Troubles = 0, 0, 0, []api.Part{}
			}
			sums := totals.figures()
			for i, figure := range s.figures() {
				*sums[i] += *figure
			}
		}
		if v.Nodes = append(v.Nodes, node); m.Up {
			v.Up++
		}
	}
	totals.Bytes.Settle()
	v.Down, v.Totals, v.Problems = len(members)-v.Up, totals.Figures, health.JudgeNodes(v.Nodes)
	return v
}

func describeLinks(members []mesh.Member) []api.Link {
	up := map[mesh.ID]bool{}
	for _, m := range members {
		up[m.ID] = m.Up
	}
	links, index := []api.Link{}, map[[2]mesh.ID]int{}
	for _, m := range members {
		for _, l := range m.Links {
			ends := [2]mesh.ID{min(m.ID, l.To), max(m.ID, l.To)}
			link := api.Link{From: ends[0].String(), To: ends[1].String(), Cost: float64(l.Cost), Signal: l.Signal, Bitrate: l.Bitrate}
			switch at, seen := index[ends]; {
			case !m.Up || !up[l.To]:
			case !seen:
				index[ends], links = len(links), append(links, link)
			case link.Cost > links[at].Cost:
				links[at] = link
			}
		}
	}
	return links
}

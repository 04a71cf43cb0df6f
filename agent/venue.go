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
	link, members, self := a.mesh.Load(), a.members(), mesh.ID(0)
	if link != nil {
		members, self = link.node.Poll(ctx), link.node.ID()
	}
	status := a.ownStatus()
	v, profiles := describeVenue(members, self, summarise(status)), a.operator.profiles.of(ctx, link, members)
	profiles[self] = a.profile(status)
	for i, m := range members {
		v.Nodes[i].Profile = profiles[m.ID]
	}
	health.JudgeDrift(v, time.Now())
	return v
}

func addressOf(m mesh.Member) string {
	if !m.Addr.IsValid() {
		return ""
	}
	return m.Addr.Addr().String()
}

// describeVenue keeps the traffic of a node that is down in the totals, but not
// its objects, which nobody can get.
func describeVenue(members []mesh.Member, self mesh.ID, own *summary) *api.Venue {
	v := &api.Venue{Links: describeLinks(members)}
	var totals summary
	for _, m := range members {
		node := api.Node{
			ID: m.ID.String(), Name: m.Name, Address: addressOf(m), Self: m.ID == self, Up: m.Up, For: int64(m.For.Seconds()),
			Gateway: m.Gateway, Hops: m.Hops, Troubles: []api.Part{},
		}
		s, known := own, true
		if !node.Self {
			s, known = decodeSummary(m.Summary)
		}
		if known {
			node.Figures, node.Troubles = &s.Figures, s.troubledParts()
			if !m.Up {
				s.Objects, s.StoreBytes, s.StoreLimit, node.Troubles = 0, 0, 0, []api.Part{}
			}
			sums := totals.figures()
			for i, figure := range s.figures() {
				*sums[i] += *figure
			}
		}
		v.Nodes = append(v.Nodes, node)
		if m.Up {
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

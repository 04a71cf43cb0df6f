//go:build system

package grid

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"meshcache/tests/internal/rig"
)

// mapped reports whether a node has every link, the gateway, and each member
// at its true distance.
func (g *grid) mapped(node int) bool {
	members := g.agents[node].Status().Mesh.Members
	hops := map[string]int{}
	for _, m := range members {
		hops[m.Name] = m.Hops
	}
	for other := range g.hosts {
		if got, known := hops[name(other)]; !known || got != g.hops(node, other) {
			return false
		}
	}
	var venue struct {
		Links []struct{}
		Nodes []struct {
			Name    string
			Gateway bool
		}
	}
	g.agents[node].GetJSON("/api/v1/venue", &venue)
	for _, n := range venue.Nodes {
		if n.Gateway != (n.Name == name(0)) {
			return false
		}
	}
	return len(venue.Links) == 2*g.rows*g.columns-g.rows-g.columns
}

// controlBytes returns what all agents have sent for the mesh itself.
func (g *grid) controlBytes() (sent int64) {
	for _, agent := range g.agents {
		var status struct {
			Mesh struct {
				Control struct{ Sent int64 } `json:"control_bytes"`
			}
		}
		agent.GetJSON("/api/v1/status", &status)
		if status.Mesh.Control.Sent == 0 {
			g.t.Fatal("an agent reports no control traffic")
		}
		sent += status.Mesh.Control.Sent
	}
	return sent
}

const debug = "option log_level debug\n"

// logged reports whether any agent has logged one of these.
func (g *grid) logged(texts ...string) bool {
	return slices.ContainsFunc(g.agents, func(agent *rig.Agent) bool {
		return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(agent.Log(), text) })
	})
}

// fresh returns something that nobody has asked for. A check starts over with
// another, since a busy machine may miss a neighbour's deadline.
func fresh() rig.Content { return rig.Content{Name: fmt.Sprint(time.Now().UnixNano()), Size: 100_000} }

func (g *grid) expectMidpoint(asker, midpoint int) {
	g.t.Helper()
	client := g.agents[asker].Client()
	rig.Eventually(g.t, "the origin is asked by "+name(midpoint), func() bool {
		response, err := client.Get(g.base() + fresh().Path())
		rig.Must(g.t, err)
		defer response.Body.Close()
		_, _ = io.Copy(io.Discard, response.Body)
		return response.Header.Get("X-Client") == g.address(midpoint)
	})
}

func (g *grid) expectNeighbourHit(holder, asker int) {
	g.t.Helper()
	clients := g.clients()
	rig.Eventually(g.t, name(asker)+" is served by "+name(holder), func() bool {
		content, before := fresh(), g.origin.Requests.Load()
		_, err := content.Fetch(clients[holder], g.base())
		rig.Must(g.t, err)
		status, err := content.Fetch(clients[asker], g.base())
		rig.Must(g.t, err)
		return strings.Contains(status, "detail=peer") && g.origin.Requests.Load() == before+1
	})
}

//go:build system

package grid

import (
	"fmt"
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

// fresh returns something that nobody has asked for.
func fresh() rig.Content { return rig.Content{Name: fmt.Sprint(time.Now().UnixNano()), Size: 100_000} }

const trials, enough = 40, 38

func (g *grid) expectMidpoint(asker, midpoint int) {
	g.t.Helper()
	client := g.agents[asker].Client()
	trial := func() error {
		content := fresh()
		response, err := client.Get(g.base() + content.Path())
		rig.Must(g.t, err)
		defer response.Body.Close()
		if n, err := content.Check(response.Body, 0); err != nil || n != content.Size {
			g.t.Fatalf("got %d of %d bytes: %v", n, content.Size, err)
		}
		if fetcher := response.Header.Get("X-Client"); fetcher != g.address(midpoint) {
			return fmt.Errorf("it was asked by %s", fetcher)
		}
		return nil
	}
	// A node works its paths out a moment after its map shows them, and only a download tells when.
	rig.Eventually(g.t, name(asker)+" has a path to the gateway", func() bool { return trial() == nil })
	rig.AtLeast(g.t, enough, trials, "the origin is asked by "+name(midpoint), trial)
}

func (g *grid) expectNeighbourHit(holder, asker int) {
	g.t.Helper()
	clients := g.clients()
	rig.AtLeast(g.t, enough, trials, name(asker)+" is served by "+name(holder), func() error {
		content, before := fresh(), g.origin.Requests.Load()
		_, err := content.Fetch(clients[holder], g.base())
		rig.Must(g.t, err)
		status, err := content.Fetch(clients[asker], g.base())
		rig.Must(g.t, err)
		if fetches := g.origin.Requests.Load() - before; !strings.Contains(status, "detail=peer") || fetches != 1 {
			return fmt.Errorf("got %q, after %d origin requests", status, fetches)
		}
		return nil
	})
}

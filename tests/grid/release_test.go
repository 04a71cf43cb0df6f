//go:build system

package grid

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"meshcache/tests/internal/rig"
)

// startMixedMesh has the last release run on one of the nodes.
func (g *grid) startMixedMesh(released int) {
	for node, host := range g.hosts {
		g.agents = append(g.agents, rig.NewAgent(g.t, host, g.config(node, debug, option("key", meshKey))))
	}
	g.agents[released].Program = []string{rig.Released(g.t)}
	for _, agent := range g.agents {
		agent.Start()
	}
	g.awaitMaps()
}

// command runs one of the node's own program.
func (g *grid) command(node int, name string, args ...string) {
	g.t.Helper()
	agent, program := g.agents[node], rig.Binary(g.t, "meshcache")
	if agent.Program != nil {
		program = agent.Program[0]
	}
	agent.Host.Sh(g.t, fmt.Sprintln(program, name, "-config", agent.ConfigPath, strings.Join(args, " ")))
}

// holds reports whether a node has that part of the content, which must then be right.
func (g *grid) holds(node int, content rig.Content, from, to int64) bool {
	g.t.Helper()
	request, err := http.NewRequest(http.MethodGet, g.base()+content.Path(), nil)
	rig.Must(g.t, err)
	request.Header.Set("Cache-Control", "only-if-cached")
	request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", from, to-1))
	response, err := g.agents[node].Client().Do(request)
	rig.Must(g.t, err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusPartialContent {
		return false
	}
	if n, err := content.Check(response.Body, from); err != nil || n != to-from {
		g.t.Fatalf("%s: got %d bytes and %v", content.Name, n, err)
	}
	return true
}

// In a row of three, each release is in turn the asker, the midpoint and the holder for the other.
func TestAMeshOfTwoReleases(t *testing.T) {
	t.Parallel()
	const near, midpoint, far = 0, 1, 2
	for _, released := range []int{near, midpoint, far} {
		t.Run("the old one at "+name(released), func(t *testing.T) {
			t.Parallel()
			g := newGrid(t, layout{family: ipv4, rows: 1, columns: 3, link: 1000, uplink: 1000})
			g.startMixedMesh(released)
			g.expectMidpoint(far, midpoint)
			g.expectNeighbourHit(near, far)

			for _, ends := range [][2]int{{near, far}, {far, near}} {
				from, to := ends[0], ends[1]
				film := rig.Content{Name: "film" + name(from), Size: 2_500_000}
				_, err := film.Fetch(g.agents[from].Client(), g.base())
				rig.Must(t, err)
				before := g.origin.Bytes.Load()
				status, err := film.Fetch(g.agents[to].Client(), g.base())
				rig.Must(t, err)
				if crossed := g.origin.Bytes.Load() - before; !strings.Contains(status, "detail=peer") || crossed > 0 {
					t.Errorf("%s got %q, with %d bytes from the origin", name(to), status, crossed)
				}
				g.command(from, "purge", g.base()+film.Path())
				for node := range g.agents {
					rig.Eventually(t, name(node)+" has purged it", func() bool { return !g.holds(node, film, 0, 1) })
				}
			}
			if g.logged("up=false", "level=ERROR") {
				t.Error("a member was seen to go down, or an error was logged")
			}
		})
	}
}

func TestAnUpgradeKeepsTheStore(t *testing.T) {
	t.Parallel()
	g := newGrid(t, layout{family: ipv4, rows: 1, columns: 3, link: 1000, uplink: 1000})
	g.startMixedMesh(0)
	agent := g.agents[0]

	var whole []rig.Content
	for _, size := range []int64{1, 512, 32 << 10, 32<<10 + 1, 1 << 20, 2_500_000} {
		whole = append(whole, rig.Content{Name: "whole", Size: size})
		_, err := whole[len(whole)-1].Fetch(agent.Client(), g.base())
		rig.Must(t, err)
	}
	pinned, purged, sparse := rig.Content{Name: "pinned", Size: 1_500_000}, rig.Content{Name: "purged", Size: 1000}, rig.Content{Name: "sparse", Size: 8 << 20}
	list := filepath.Join(t.TempDir(), "list")
	rig.Must(t, os.WriteFile(list, fmt.Appendln(nil, g.base()+pinned.Path()+"\n"+g.base()+purged.Path()), 0o600))
	g.command(0, "warm", "-pin", list)
	g.command(0, "purge", g.base()+purged.Path())
	request, err := http.NewRequest(http.MethodGet, g.base()+sparse.Path(), nil)
	rig.Must(t, err)
	request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", 3<<20, 4<<20-1))
	response, err := agent.Client().Do(request)
	rig.Must(t, err)
	_, err = io.Copy(io.Discard, response.Body)
	rig.Must(t, err)
	rig.Must(t, response.Body.Close())
	rig.Eventually(t, "all is stored", func() bool { return agent.Status().Store.Objects == len(whole)+2 })

	// An upgrade that is undone must not lose it either.
	for _, program := range [][]string{nil, agent.Program} {
		agent.Stop(syscall.SIGTERM)
		agent.Program = program
		agent.Start()
		for _, content := range append(whole, pinned) {
			if !g.holds(0, content, 0, content.Size) {
				t.Errorf("%v has lost %v", program, content)
			}
		}
		if !g.holds(0, sparse, 3<<20, 4<<20) || g.holds(0, purged, 0, 1) {
			t.Errorf("%v has lost a slice, or has what was purged", program)
		}
		if pins, _ := os.ReadDir(filepath.Join(agent.CacheDir, "pinned")); len(pins) != 1 {
			t.Errorf("%v has %d pins", program, len(pins))
		}
	}
}

//go:build system

// Package ndn tests the agent's NDN shim against NDNts, an independent implementation.
package ndn

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"meshcache/ndnshim"
	"meshcache/ndnshim/forward"
	"meshcache/tests/internal/rig"
)

const prefix = "/expo/map"

// An agent is one of three in a chain, all with the default strategy.
type agent struct {
	*rig.Agent
	socket string
}

func (a agent) status() ndnshim.Status {
	var status struct{ NDN ndnshim.Status }
	a.GetJSON("/api/v1/status", &status)
	return status.NDN
}

// startChain returns when each agent has tunnels to those beside it, and no others.
func startChain(t *testing.T) (chain [3]agent) {
	network := fmt.Sprintf("127.%d.%d.", 1+rand.N(254), rand.N(256)) // apart from other tests' agents
	for i := range chain {
		socket := filepath.Join(t.TempDir(), "nfd.sock")
		chain[i] = agent{rig.StartAgent(t, nil, fmt.Sprintf(`
			config mesh 'mesh'
				option key 'a key for tests, and for nothing else'
				option address '%[1]s%[2]d'
				list peer '%[1]s1'
				list neighbour '%[1]s2'
			config ndn 'ndn'
				option socket '%[3]s'`, network, i+1, socket)), socket}
	}
	for i, want := range []int{1, 2, 1} {
		rig.Eventually(t, "the tunnels form a chain", func() bool {
			return len(chain[i].Status().Mesh.Members) == len(chain) && len(tunnels(chain[i])) == want
		})
	}
	return chain
}

func TestNDNtsFetchesOverTwoHops(t *testing.T) {
	install(t)
	chain := startChain(t)
	first, last := chain[0], chain[2]
	dir := t.TempDir()
	original := filepath.Join(dir, "original")
	content := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	if err := os.WriteFile(original, content, 0o600); err != nil {
		t.Fatal(err)
	}

	producer := ndnts(t, "serve", first.socket, original)
	stop, err := producer.StdinPipe()
	if err == nil {
		err = producer.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "there is a route of two hops", func() bool { return distance(last) == 2 })

	fetch := func(run int) {
		t.Helper()
		fetched := filepath.Join(dir, strconv.Itoa(run))
		if err := ndnts(t, "fetch", last.socket, fetched).Run(); err != nil {
			t.Fatalf("fetch %d: %v", run, err)
		}
		if got, err := os.ReadFile(fetched); err != nil || !bytes.Equal(got, content) {
			t.Fatalf("fetch %d gave %d bytes that differ, %v", run, len(got), err)
		}
	}
	fetch(1)
	const segments = 1<<20/8000 + 1
	if stored := chain[1].status().Tables.Stored; stored != segments {
		t.Errorf("the middle agent holds %d segments, want %d", stored, segments)
	}

	before, dataBefore := last.status().Counts.Hits, dataFromMesh(last)
	fetch(2)
	if hits, crossed := last.status().Counts.Hits-before, dataFromMesh(last)-dataBefore; hits < segments || crossed > 0 {
		t.Errorf("the second fetch had %d hits for %d segments, and %d crossed the mesh", hits, segments, crossed)
	}

	stop.Close()
	if err := producer.Wait(); err != nil {
		t.Errorf("producer: %v", err)
	}
	rig.Eventually(t, "the route has gone with its producer", func() bool { return distance(last) < 0 })
}

var npmInstall = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("npm", "install", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund").CombinedOutput()
})

func install(t *testing.T) {
	if out, err := npmInstall(); err != nil {
		t.Fatalf("npm install: %v\n%s", err, out)
	}
}

func ndnts(t *testing.T, verb, socket, file string) *exec.Cmd {
	return command(t, "node", "client.mjs", verb, socket, prefix, file)
}

func command(t *testing.T, program string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stderr = os.Stderr
	return cmd
}

// distance returns the hops from an agent to the producer's, or -1.
func distance(a agent) int {
	routes := a.status().Routes
	if i := slices.IndexFunc(routes, func(r forward.RouteStatus) bool { return r.Prefix == prefix }); i >= 0 {
		return routes[i].NextHops[0].Distance
	}
	return -1
}

func tunnels(a agent) []forward.FaceStatus {
	return slices.DeleteFunc(a.status().Faces, func(face forward.FaceStatus) bool { return face.Kind != forward.Peer })
}

func dataFromMesh(a agent) (count uint64) {
	for _, face := range tunnels(a) {
		count += face.In.Data
	}
	return count
}

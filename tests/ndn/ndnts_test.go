//go:build system

// Package ndn tests the NDN shim against NDNts, an independent implementation.
package ndn

import (
	"bytes"
	"context"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"meshcache/ndnshim"
	"meshcache/ndnshim/forward"
)

const prefix = "/expo/map"

// An agent is one of three in a chain, all with the default strategy.
type agent struct {
	socket string
	status func() ndnshim.Status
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
	await(t, "a route of two hops", func() bool { return distance(last) == 2 })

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
	await(t, "the route to go with its producer", func() bool { return distance(last) < 0 })
}

func install(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), "npm", "install", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("npm install: %v\n%s", err, out)
	}
}

func ndnts(t *testing.T, verb, socket, file string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, "node", "client.mjs", verb, socket, prefix, file)
	cmd.Stderr = os.Stderr
	return cmd
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// distance returns the hops from an agent to the producer's, or -1.
func distance(a agent) int {
	routes := a.status().Routes
	if i := slices.IndexFunc(routes, func(r forward.RouteStatus) bool { return r.Prefix == prefix }); i >= 0 {
		return routes[i].NextHops[0].Distance
	}
	return -1
}

func dataFromMesh(a agent) (count uint64) {
	for _, face := range a.status().Faces {
		if face.Kind == forward.Peer {
			count += face.In.Data
		}
	}
	return count
}

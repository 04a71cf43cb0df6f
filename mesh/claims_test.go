package mesh

import (
	"sync"
	"testing"
	"time"
)

// crowd has every node claim at once, and returns the fetchers that they name.
func crowd(nodes []*Node, claim func(*Node) (ID, bool)) map[ID]bool {
	var (
		mu    sync.Mutex
		group sync.WaitGroup
		named = map[ID]bool{}
	)
	for _, n := range nodes {
		group.Go(func() {
			fetcher, mine := claim(n)
			mu.Lock()
			defer mu.Unlock()
			named[fetcher] = named[fetcher] || mine
		})
	}
	group.Wait()
	return named
}

func onlyFetcher(t *testing.T, named map[ID]bool) ID {
	t.Helper()
	for id, knows := range named {
		if len(named) == 1 && knows {
			return id
		}
	}
	t.Fatalf("fetchers = %v, want one that knows it is", named)
	return 0
}

// growPatient is for a busy machine, where a claim that waits for the CPU would
// rightly fail open, or lapse.
func growPatient(t *testing.T, size int, claimWait time.Duration) []*Node {
	t.Parallel()
	c := newCluster(t)
	c.tick = 4 * testTick
	return c.grow(size, func(_ int, config *Config, _ *Hooks) { config.claimWait = claimWait })
}

func TestCrowdFetchesOnce(t *testing.T) {
	nodes := growPatient(t, 6, 10*time.Second)
	for key := range uint64(20) {
		first := onlyFetcher(t, crowd(nodes, func(n *Node) (ID, bool) { return n.Claim(t.Context(), key) }))
		var rest []*Node
		for _, n := range nodes {
			if n.ID() != first {
				rest = append(rest, n)
			}
		}
		second := onlyFetcher(t, crowd(rest, func(n *Node) (ID, bool) { return n.Reclaim(t.Context(), key, first) }))
		if second == first {
			t.Fatal("the claim stayed with the fetcher that failed")
		}
	}
}

func TestDeputyStandsInForADeadArbiter(t *testing.T) {
	nodes := growPatient(t, 5, 2*time.Second)
	key := uint64(0)
	for nodes[0].arbiters(key)[0].id != nodes[4].ID() {
		key++
	}
	crash(nodes[4])
	onlyFetcher(t, crowd(nodes[:4], func(n *Node) (ID, bool) { return n.Claim(t.Context(), key) }))
}

func TestClaimMovesOnAfterFailure(t *testing.T) {
	nodes := growPatient(t, 2, 10*time.Second)
	key := uint64(0)
	for nodes[0].arbiters(key)[0].id != nodes[1].ID() {
		key++
	}
	claim := func(i int) ID {
		fetcher, _ := nodes[i].Claim(t.Context(), key)
		return fetcher
	}
	if got := [...]ID{claim(1), claim(0)}; got != [...]ID{nodes[1].ID(), nodes[1].ID()} {
		t.Fatalf("fetchers = %v, want the second node twice", got)
	}
	nodes[0].Failed(nodes[1].ID())
	if got := [...]ID{claim(0), claim(1)}; got != [...]ID{nodes[0].ID(), nodes[0].ID()} {
		t.Errorf("fetchers after a failure = %v, want the first node twice", got)
	}
}

func TestClaimsAreBoundedAndLapse(t *testing.T) {
	var table claims
	for key := range uint64(5 * maxClaims) {
		table.decide(key, 1, 0, time.Hour)
	}
	if size := len(table.newer) + len(table.older); size > 2*maxClaims {
		t.Errorf("%d claims held, want %d at most", size, 2*maxClaims)
	}
	for _, want := range []ID{1, 2} {
		table.begun = table.begun.Add(-time.Hour)
		if got := table.decide(5*maxClaims-1, 2, 0, time.Hour); got != want {
			t.Errorf("fetcher an hour on = %v, want %v", got, want)
		}
	}
}

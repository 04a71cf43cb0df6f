package mesh

import (
	"strings"
	"sync/atomic"
	"testing"
)

func publish(t *testing.T, n *Node, notice string) {
	t.Helper()
	if err := n.Publish([]byte(notice)); err != nil {
		t.Fatal(err)
	}
}

func TestNoticesReachANodeThatWasAway(t *testing.T) {
	t.Parallel()
	c, dir := newCluster(t), t.TempDir()
	var got [4]inbox
	nodes := c.grow(3, func(i int, config *Config, hooks *Hooks) {
		hooks.Notice = got[i].add
		if i == 2 {
			config.StateDir = dir
		}
	})
	publish(t, nodes[1], "a")
	for i := range nodes {
		c.expect("notices", []string{"a"}, got[i].sorted)
	}
	nodes[2].Close()
	publish(t, nodes[1], "b")
	c.expect("notices", []string{"a", "b"}, got[0].sorted)
	nodes[1].Close() // so the notice has to come second hand

	config := c.config(2)
	config.StateDir = dir
	back := c.start(config, Hooks{Notice: got[3].add})
	c.expect("stamp", nodes[0].Stamp(), func() any { return back.Stamp() })
	c.expect("notices after the restart", []string{"b"}, got[3].sorted)
}

func TestCatchUpReturnsOnlyWhenApplied(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	var applied atomic.Int32
	nodes := c.grow(2, func(i int, _ *Config, hooks *Hooks) {
		if i == 1 {
			hooks.Notice = func([]byte) { applied.Add(1) }
		}
	})
	asker, holder := nodes[0], nodes[1]
	for want := int32(1); want <= 5; want++ {
		publish(t, asker, "purge")
		if err := holder.CatchUp(t.Context(), asker.ID(), asker.Stamp()); err != nil || applied.Load() != want {
			t.Fatalf("CatchUp = %v with %d notices applied, want nil with %d", err, applied.Load(), want)
		}
	}
	asker.Close()
	if err := holder.CatchUp(t.Context(), asker.ID(), asker.Stamp()); err != nil {
		t.Errorf("a covered stamp needed its owner: %v", err)
	}
	if holder.CatchUp(t.Context(), asker.ID(), asker.Stamp()+1) == nil {
		t.Error("an unknown stamp passed unchecked")
	}
	if err := holder.Publish(make([]byte, MaxNotice+1)); err == nil || !strings.Contains(err.Error(), "4096") {
		t.Errorf("publishing too much = %v, want the limit", err)
	}
}

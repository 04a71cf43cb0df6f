package mesh

import (
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"meshcache/lab/ports"
)

const testTick = 50 * time.Millisecond

var (
	venueKey = mustKey("3f1c9a7be2d04856a1b0c47d9e5f6283")
	otherKey = mustKey("b7e4d2091c5fa3687d0e9b41c2a5f836")
)

func TestMain(m *testing.M) {
	// memberlist lets a probe run to its timeout after Shutdown.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/hashicorp/memberlist.(*Memberlist).probeNode"),
		goleak.IgnoreAnyFunction("github.com/hashicorp/memberlist.(*Memberlist).handleIndirectPing.func2"))
}

func mustKey(text string) Key {
	key, err := ParseKey(text)
	if err != nil {
		panic(err)
	}
	return key
}

// A cluster is real nodes on loopback, all called OpenWrt, that share a port
// and have the first as their seed.
type cluster struct {
	testing.TB
	port           uint16
	tick, probeGap time.Duration
}

func newCluster(t testing.TB) *cluster {
	port, release, err := ports.Reserve()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(release)
	return &cluster{TB: t, port: port, tick: testTick}
}

// newHastyCluster soon finds a member dead, and on a busy machine may be wrong
// for a while.
func newHastyCluster(t testing.TB) *cluster {
	c := newCluster(t)
	c.probeGap = 5 * testTick
	return c
}

func loopback(i int) netip.Addr { return netip.AddrFrom4([4]byte{127, 0, 77, byte(i + 1)}) }

func (c *cluster) config(i int) Config {
	return Config{Key: venueKey, Name: "OpenWrt", Address: loopback(i), Port: c.port, Peers: []string{loopback(0).String()}, tick: c.tick, probeGap: c.probeGap}
}

func (c *cluster) start(config Config, hooks Hooks) *Node {
	c.Helper()
	log := slog.New(slog.DiscardHandler)
	if os.Getenv("MESH_LOG") != "" {
		log = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug})).With("node", config.Address)
	}
	n, err := Start(config, hooks, log)
	if err != nil {
		c.Fatal(err)
	}
	c.Cleanup(func() { n.Close() })
	return n
}

// grow starts nodes and waits until they know each other. adjust may be nil.
func (c *cluster) grow(size int, adjust func(i int, config *Config, hooks *Hooks)) []*Node {
	c.Helper()
	nodes := make([]*Node, size)
	for i := range nodes {
		config, hooks := c.config(i), Hooks{}
		if adjust != nil {
			adjust(i, &config, &hooks)
		}
		nodes[i] = c.start(config, hooks)
	}
	c.converge(nodes...)
	return nodes
}

// converge waits until each node has heard from the others, and lists no more.
func (c *cluster) converge(nodes ...*Node) {
	c.Helper()
	var want []ID
	for _, n := range nodes {
		want = append(want, n.ID())
	}
	slices.Sort(want)
	for i, n := range nodes {
		c.expect(fmt.Sprintf("members of node %d", i), want, func() any {
			n.mu.RLock()
			defer n.mu.RUnlock()
			got := []ID{n.id}
			for _, m := range n.view.nearest {
				if m.ipHops > 0 {
					got = append(got, m.id)
				} else {
					got = append(got, 0)
				}
			}
			slices.Sort(got)
			return got
		})
	}
}

// expect waits until get's result prints as want does.
func (c *cluster) expect(what string, want any, get func() any) {
	c.Helper()
	deadline := time.Now().Add(max(30*time.Second, 120*c.tick))
	for fmt.Sprint(get()) != fmt.Sprint(want) {
		if time.Now().After(deadline) {
			c.Fatalf("%s: got %v, want %v", what, get(), want)
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// crash stops a node without a goodbye: with no key it can say nothing.
func crash(n *Node) {
	config := *n.config.Load()
	config.Key = otherKey
	n.config.Store(&config)
	n.attachment.Load().endpoint.SetKeys(config.keys())
	n.Close()
}

// An inbox collects what a hook is given.
type inbox struct {
	mu    sync.Mutex
	items []string
}

func (b *inbox) add(item []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.items = append(b.items, string(item))
}

func (b *inbox) sorted() any {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Sorted(slices.Values(b.items))
}

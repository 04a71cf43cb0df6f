// Package standing keeps pinned warms whole on every AP.
//
// All APs share a ledger of the warms that stand (ledger.go), and tell each
// other when theirs differs (talk.go). Each AP fetches a warm's manifest from
// one that has it, takes what it lacks from its neighbours, and unpins what no
// warm has any more (upkeep.go). One of them runs the repeats (repeat.go).
// While nothing changes, nothing is sent and nothing is written.
package standing

import (
	"context"
	"log/slog"
	"net"
	"path/filepath"
	"sync"
	"time"

	"meshcache/agent/internal/warm"
	"meshcache/mesh"
	"meshcache/proxy"
)

// A Cache is the part of [proxy.Proxy] that a keeper uses.
type Cache interface {
	Holds(url, edition string) (held, pinned bool)
	Warm(ctx context.Context, url string, options proxy.WarmOptions) (proxy.Warmed, error)
	Unpin(url string)
}

// A Host is the agent as a keeper needs it.
type Host struct {
	Cache Cache
	// Disk returns the cache's folder, or "" without one, and the bytes pinned there.
	Disk func() (dir string, pinned int64)
	// Members includes this AP.
	Members func() (self mesh.ID, all []mesh.Member)
	Confer  func(ctx context.Context, to mesh.ID, talk func(net.Conn) error) error
	// Repeat runs a warm again. listed yields the entries of its list.
	Repeat func(ctx context.Context, w Warm, listed func(func(warm.File) bool) error)
	Tick   time.Duration
	Log    *slog.Logger
}

// A Keeper is safe for concurrent use.
type Keeper struct {
	host Host

	shelving sync.Mutex // held while the shelf and the ledger are brought into step
	saved    struct {
		shelf shelf
		sum   string
	}
	polling sync.Mutex // held by the List under way; guards polled
	polled  time.Time

	mu     sync.Mutex
	ledger ledger
	sum    string             // of the ledger
	held   map[string]holding // by a manifest's name; never changed in place
	peers  map[mesh.ID]peer
}

// New returns a keeper that does nothing by itself until it is run.
func New(host Host) *Keeper { return &Keeper{host: host, peers: map[mesh.ID]peer{}} }

// Run works until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	for _, task := range []func(context.Context){k.tell, (&upkeep{Keeper: k}).round, (&repeater{Keeper: k}).round} {
		tasks.Go(func() {
			ticker := time.NewTicker(k.host.Tick)
			defer ticker.Stop()
			for ctx.Err() == nil {
				task(ctx)
				select {
				case <-ctx.Done():
				case <-ticker.C:
				}
			}
		})
	}
	tasks.Wait()
}

func (k *Keeper) current() (_ ledger, sum string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.ledger, k.sum
}

func (k *Keeper) merge(other ledger) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(other) > 0 {
		k.ledger = k.ledger.merge(other)
		k.sum = k.ledger.sum()
	}
}

func (k *Keeper) shelf() shelf {
	if dir, _ := k.host.Disk(); dir != "" {
		return shelf(filepath.Join(dir, "warms"))
	}
	return ""
}

// shelve reads the ledger of a disk that is new here, and writes one that has
// changed or gone. It needs k.shelving.
func (k *Keeper) shelve() (shelf, error) {
	s := k.shelf()
	if s != k.saved.shelf {
		stored := s.loadLedger()
		k.merge(stored)
		k.saved.shelf, k.saved.sum = s, stored.sum()
	}
	l, sum := k.current()
	if sum == "" || sum == k.saved.sum && s.has(ledgerName) {
		return s, nil
	}
	err := s.saveLedger(l)
	if err == nil {
		k.saved.sum = sum
	}
	return s, err
}

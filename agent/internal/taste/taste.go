// Package taste keeps, within a share of the disk, what each group of this
// AP's visitors is likely to want next. It knows a visitor only by a salted
// hash, in memory.
package taste

import (
	"cmp"
	"context"
	"hash/maphash"
	"maps"
	"sync"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/cachestore"
	"meshcache/counters/tastes"
	"meshcache/proxy"
)

const (
	views        = 16 << 10
	viewsEach    = 256
	urlsAtOnce   = 4 << 10 // in each of two generations
	maxURLLength = 512

	// Planning takes at most a fiftieth of the processor.
	minInterval = 3 * time.Second
	restFactor  = 50
)

// A Keeper is safe for concurrent use.
type Keeper struct {
	Share float64 // of the disk

	store   *cachestore.Store
	proxy   *proxy.Proxy
	salt    maphash.Seed
	history *tastes.History
	stop    context.CancelFunc
	running sync.WaitGroup

	mu          sync.Mutex
	urls, older map[uint64]string // to ask neighbours by
	news        bool
	plan        *tastes.Plan
	budget      int64
	earned      map[string]uint64 // hits under former plans
}

// Start starts a keeper with no history.
func Start(share float64, store *cachestore.Store, p *proxy.Proxy) *Keeper {
	ctx, stop := context.WithCancel(context.Background())
	k := &Keeper{
		Share: share, store: store, proxy: p, salt: maphash.MakeSeed(), history: tastes.NewHistory(views, viewsEach), stop: stop,
		urls: map[uint64]string{}, earned: map[string]uint64{},
	}
	k.running.Go(func() {
		for rest := minInterval; ; {
			select {
			case <-ctx.Done():
				return
			case <-time.After(rest):
				rest = max(minInterval, restFactor*k.replan(ctx))
			}
		}
	})
	return k
}

// Close lets the picks be evicted again.
func (k *Keeper) Close() {
	k.stop()
	k.running.Wait()
	k.store.Favour(nil)
}

// Observe takes note of a request that has a category.
func (k *Keeper) Observe(e proxy.Event) {
	if e.Category == "" || e.Name == "" || e.Size <= 0 {
		return
	}
	id := cachestore.ID(e.Name)
	k.history.Observe(maphash.Comparable(k.salt, e.Client), id, e.Size, e.Category)
	k.mu.Lock()
	defer k.mu.Unlock()
	k.news = true
	if k.plan != nil && e.Outcome == proxy.Hit {
		k.plan.Credit(id)
	}
	if len(k.urls) == urlsAtOnce {
		k.urls, k.older = map[uint64]string{}, k.urls
	}
	if len(e.URL) <= maxURLLength {
		k.urls[id] = e.URL
	}
}

// replan returns how long the planning itself took.
func (k *Keeper) replan(ctx context.Context) time.Duration {
	k.mu.Lock()
	news := k.news
	k.news = false
	k.mu.Unlock()
	if !news {
		return 0
	}
	limit := k.store.Room().Limit
	began, budget := time.Now(), int64(k.Share*float64(limit))
	plan := k.history.Plan(tastes.Options{Budget: budget})
	took := time.Since(began)

	k.mu.Lock()
	if k.plan != nil {
		for _, g := range k.plan.Groups {
			k.earned[favourite(g)] += g.Hits()
		}
	}
	k.plan, k.budget = plan, budget
	k.mu.Unlock()

	var picks []uint64
	for _, g := range plan.Groups {
		for _, pick := range g.Picks {
			picks = append(picks, pick.Object)
		}
	}
	for _, id := range k.store.Favour(picks) {
		if url := k.urlOf(id); url != "" && ctx.Err() == nil {
			// A guess is not worth the uplink. It may well fail, and no harm done.
			_, _ = k.proxy.Warm(ctx, url, proxy.WarmOptions{MeshOnly: true})
		}
	}
	k.store.Favour(picks)
	return took
}

func (k *Keeper) urlOf(id uint64) string {
	k.mu.Lock()
	defer k.mu.Unlock()
	return cmp.Or(k.urls[id], k.older[id])
}

func favourite(g *tastes.Group) string {
	if len(g.Likes) == 0 {
		return ""
	}
	return g.Likes[0]
}

// Status returns the groups, the one with the most views first. A group's hits
// include those of former groups with the same first category.
func (k *Keeper) Status() *api.Tastes {
	k.mu.Lock()
	defer k.mu.Unlock()
	status := &api.Tastes{ShareBytes: k.budget, Groups: []api.TasteGroup{}}
	if k.plan == nil {
		return status
	}
	earned := maps.Clone(k.earned)
	for _, g := range k.plan.Groups {
		group := api.TasteGroup{Visitors: g.Visitors, Categories: g.Likes, Picks: len(g.Picks), Hits: g.Hits() + earned[favourite(g)]}
		delete(earned, favourite(g))
		for _, pick := range g.Picks {
			group.Bytes += pick.Size
		}
		status.Groups = append(status.Groups, group)
	}
	return status
}

package proxy

import (
	"sync"
	"time"
)

const (
	generationSize = 4096
	// unstorableMemory is how long what was not stored is assumed to stay so.
	unstorableMemory = 2 * time.Minute
	// obsoleteMemory is how long neighbours are not asked for what a visitor
	// here has changed, in case one has not heard.
	obsoleteMemory = 10 * time.Minute
)

// A memory is what this node has lately learnt of names that it does not hold.
type memory struct {
	unstorable      recent // it is no use waiting or asking around for them
	personal        recent // likewise, for requests with credentials
	unstorableParts recent // it is no use widening their ranges
	unrelayable     recent // folders with large unstorable files, which no midpoint should fetch
	obsolete        recent // they were invalidated or purged
	ranges          ledger
}

// generations is a map that forgets the ids set longest ago.
type generations[V comparable] struct{ current, previous map[uint64]V }

func (g *generations[V]) set(id uint64, value V) {
	if g.current == nil || len(g.current) == generationSize {
		g.current, g.previous = map[uint64]V{}, g.current
	}
	g.current[id] = value
}

func (g *generations[V]) get(id uint64) V {
	if value, found := g.current[id]; found {
		return value
	}
	return g.previous[id]
}

// recent remembers when something last happened to each of the latest ids.
type recent struct {
	mu         sync.Mutex
	noted      generations[time.Duration] // since the epoch, which takes a third of a Time
	everything time.Duration
}

var epoch = time.Now().Add(-time.Hour)

func (r *recent) note(id uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.noted.set(id, time.Since(epoch))
}

// noteEverything affects since, but not within.
func (r *recent) noteEverything() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.everything = time.Since(epoch)
}

func (r *recent) forget(id uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.noted.current, id)
	delete(r.noted.previous, id)
}

func (r *recent) within(id uint64, period time.Duration) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	noted := r.noted.get(id)
	return noted != 0 && time.Since(epoch)-noted < period
}

func (r *recent) since(id uint64, t time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return max(r.noted.get(id), r.everything) > t.Sub(epoch)
}

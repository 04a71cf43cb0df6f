package proxy

import (
	"sync"
	"time"
)

const (
	recentGeneration = 4096
	// uncacheableMemory is how long a name is assumed to stay uncacheable.
	uncacheableMemory = 2 * time.Minute
)

// recent remembers when something last happened to each of the latest ids.
type recent struct {
	mu                sync.Mutex
	current, previous map[uint64]time.Time
	everything        time.Time
}

func (r *recent) note(id uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current == nil || len(r.current) == recentGeneration {
		r.current, r.previous = map[uint64]time.Time{}, r.current
	}
	r.current[id] = time.Now()
}

// noteEverything affects since, but not within.
func (r *recent) noteEverything() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.everything = time.Now()
}

func (r *recent) forget(id uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.current, id)
	delete(r.previous, id)
}

func (r *recent) within(id uint64, period time.Duration) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.notedAfter(id, time.Now().Add(-period))
}

func (r *recent) since(id uint64, t time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.notedAfter(id, t) || r.everything.After(t)
}

func (r *recent) notedAfter(id uint64, t time.Time) bool {
	return r.current[id].After(t) || r.previous[id].After(t)
}

package proxy

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// flightPatience is how long a request waits for another's head. Past it, that
// one is probably a long poll.
const flightPatience = 10 * time.Second

// flights make simultaneous requests for one thing share a fetch. A flight
// lands when the head has come; the body is then shared through the store.
type flights struct {
	mu     sync.Mutex
	flying map[flightKey]*flight
}

type flightKey struct {
	name, variant string
	forNeighbour  bool
	source        string // where the neighbour said to fetch from
}

type flight struct {
	key      flightKey
	followed atomic.Bool
	landed   chan struct{}
	landing  landing // set before landed is closed
}

// A landing tells followers what to do next.
type landing bool

const (
	landedAgain landing = true  // look in the store, and failing that share again
	landedAlone landing = false // there will be nothing to share
)

func (fs *flights) follow(key flightKey) *flight {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.flying[key]
}

func (fs *flights) join(key flightKey) (f *flight, leads bool) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f := fs.flying[key]; f != nil {
		return f, false
	}
	if fs.flying == nil {
		fs.flying = map[flightKey]*flight{}
	}
	f = &flight{key: key, landed: make(chan struct{})}
	fs.flying[key] = f
	return f, true
}

// land releases the followers of this request, if it has any.
func (x *exchange) land(how landing) {
	f, fs := x.lead, &x.proxy.flights
	if f == nil {
		return
	}
	x.lead, f.landing = nil, how
	fs.mu.Lock()
	defer fs.mu.Unlock()
	delete(fs.flying, f.key)
	close(f.landed)
}

// wait reports whether it is worth sharing another flight after this one.
func (f *flight) wait(ctx context.Context) bool {
	f.followed.Store(true)
	ctx, cancel := context.WithTimeout(ctx, flightPatience)
	defer cancel()
	select {
	case <-f.landed:
		return f.landing == landedAgain
	case <-ctx.Done():
		return false
	}
}

package fetch

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// Flights make simultaneous requests for one thing share a fetch. One leads and
// the others follow. A flight finishes when the head has come; the body is then
// shared through the store. The zero value is ready for use.
type Flights struct {
	mu     sync.Mutex
	active map[FlightKey]*Flight
}

// A FlightKey is what requests have in common that share a flight.
type FlightKey struct {
	Name, Variant string
	ForNeighbour  bool
	Source        string // where that neighbour said to fetch from
}

// A Flight is one fetch, until its head has come.
type Flight struct {
	Key FlightKey

	flights  *Flights
	began    time.Time
	followed atomic.Bool
	finished chan struct{}
	sharing  Sharing // set before finished is closed
}

// Sharing tells followers what to do next.
type Sharing bool

// After either, they look in the store.
const (
	ShareAgain Sharing = true  // failing that, they share another flight
	GoAlone    Sharing = false // there will be nothing to share
)

// Find returns the flight under a key, or nil.
func (fs *Flights) Find(key FlightKey) *Flight {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.active[key]
}

// Join returns the flight under a key. Whoever leads it must finish it.
func (fs *Flights) Join(key FlightKey) (f *Flight, leads bool) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f := fs.active[key]; f != nil {
		return f, false
	}
	if fs.active == nil {
		fs.active = map[FlightKey]*Flight{}
	}
	f = &Flight{Key: key, flights: fs, began: time.Now(), finished: make(chan struct{})}
	fs.active[key] = f
	return f, true
}

// Finish releases the followers.
func (f *Flight) Finish(sharing Sharing) {
	f.flights.mu.Lock()
	defer f.flights.mu.Unlock()
	delete(f.flights.active, f.Key)
	f.sharing = sharing
	close(f.finished)
}

// Follow waits for the flight until that is patience old.
func (f *Flight) Follow(ctx context.Context, patience time.Duration) Sharing {
	f.followed.Store(true)
	select {
	case <-f.finished:
		return f.sharing
	case <-time.After(patience - time.Since(f.began)):
	case <-ctx.Done():
	}
	return GoAlone
}

// Needless reports whether its fetch may end with its leader, which takes up to
// patience to tell. f may be nil.
func (f *Flight) Needless(patience time.Duration) bool {
	if f == nil || !f.followed.Load() {
		return true
	}
	select {
	case <-f.finished:
		return false
	case <-time.After(patience - time.Since(f.began)):
		return true
	}
}

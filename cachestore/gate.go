package cachestore

import (
	"errors"
	"runtime"
	"sync/atomic"
	"time"
)

// Patience with a read is counted in turns, which last longer while the
// processor is busy. So a crowd of visitors is not mistaken for a hung disk.
const (
	turn = 50 * time.Millisecond
	// silentTurns is how long a read may go without progress, and mostTurns how
	// long it may take in all.
	silentTurns, mostTurns = 20, 100
	// gateWidth bounds the threads that a hung disk can take.
	gateWidth = 64
)

var errStalled = errors.New("the disk does not answer reads")

// A gate lets callers walk away from reads, which cannot be interrupted. From
// then until the abandoned read returns, it turns others away at once.
type gate struct {
	places  chan struct{}
	overdue atomic.Int32
}

func newGate() *gate { return &gate{places: make(chan struct{}, gateWidth)} }

func (g *gate) stalled() bool { return g.overdue.Load() > 0 }

// enter needs no limit of its own: each place is watched by whoever took it.
func (g *gate) enter(turns <-chan time.Time) bool {
	for !g.stalled() {
		select {
		case g.places <- struct{}{}:
			return true
		case <-turns:
		}
	}
	return false
}

// progress is how a long read shows that the disk still answers.
type progress struct{ made atomic.Bool }

func (p *progress) note() { p.made.Store(true) }

// through returns what read does, or errStalled. In that case read runs on, so
// it must share no variable with the caller; discard, if not nil, gets its result.
func through[T any](g *gate, read func(*progress) (T, error), discard func(T)) (none T, _ error) {
	turns := time.NewTicker(turn)
	defer turns.Stop()
	if !g.enter(turns.C) {
		return none, errStalled
	}
	var call struct {
		progress
		settled atomic.Bool // by whichever side is first
		value   T
		err     error
	}
	returned := make(chan struct{})
	go func() {
		call.value, call.err = read(&call.progress)
		if call.settled.Swap(true) {
			if call.err == nil && discard != nil {
				discard(call.value)
			}
			g.overdue.Add(-1)
		}
		<-g.places
		close(returned)
	}()
	for silent, total := 0, 0; silent < silentTurns && total < mostTurns; silent, total = silent+1, total+1 {
		select {
		case <-returned:
			return call.value, call.err
		case <-turns.C:
			runtime.Gosched() // to behind the read, if that only lacks a processor
		}
		if call.made.Swap(false) {
			silent = 0
		}
	}
	if call.settled.Swap(true) {
		return call.value, call.err
	}
	g.overdue.Add(1)
	return none, errStalled
}

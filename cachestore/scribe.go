package cachestore

import (
	"errors"
	"os"
	"time"
)

var errBehind = errors.New("the disk cannot keep up with the downloads")

// The scribe writes and deletes a volume's slice files, so that nobody else
// waits for that. It is one goroutine, which runs while there are chores and does
// them in order: room is freed before it is filled, and a name before it is reused.
//
// The queue is bounded by the files that exist, and by maxSpooled for new ones.
// All but pulse is guarded by volume.mu.
type scribe struct {
	chores      []chore
	given, done uint64 // counts of chores
	spooled     int    // bytes of memory
	doomed      int64  // bytes of the files that wait to be deleted
	allowance   allowance
	moved       chan struct{} // if not nil, closed at the next step
	pulse       pulse
}

// A chore is a spool to flush, or else a file to delete.
type chore struct {
	spool *spool
	file  sliceFile
	bytes int32
}

// enqueue needs v.mu.
func (v *volume) enqueue(c chore) {
	sc := &v.scribe
	if sc.given == sc.done {
		go v.doChores()
	}
	sc.chores = append(sc.chores, c)
	sc.given++
	sc.doomed += int64(c.bytes)
}

func (v *volume) doChores() {
	sc := &v.scribe
	v.mu.Lock()
	defer v.mu.Unlock()
	for len(sc.chores) > 0 {
		c := sc.chores[0]
		sc.chores[0], sc.chores = chore{}, sc.chores[1:]
		if c.spool != nil {
			c.spool.flush()
		} else {
			_ = v.unlocked(func() error { return os.Remove(v.disk.path(c.file)) }) // the next sweep gets what this misses
		}
		sc.done++
		sc.doomed -= int64(c.bytes)
		sc.announce()
	}
	sc.chores = nil
}

// unlocked makes one of the scribe's calls to the disk.
func (v *volume) unlocked(call func() error) error {
	v.scribe.announce()
	v.mu.Unlock()
	defer v.mu.Lock()
	v.scribe.pulse.beat()
	defer v.scribe.pulse.rest()
	return call()
}

func (sc *scribe) announce() {
	if sc.moved != nil {
		close(sc.moved)
		sc.moved = nil
	}
}

// awaitStep waits for the scribe to move, or for a while at most. It needs v.mu,
// and lets go of it meanwhile.
func (v *volume) awaitStep(most time.Duration) {
	if v.scribe.moved == nil {
		v.scribe.moved = make(chan struct{})
	}
	moved := v.scribe.moved
	v.mu.Unlock()
	defer v.mu.Lock()
	select {
	case <-moved:
	case <-time.After(most):
	}
}

// catchUp reports whether the chores given so far were done while goOn held.
func (v *volume) catchUp(goOn func() bool) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	for given := v.scribe.given; v.scribe.done < given; v.awaitStep(turn) {
		if !goOn() {
			return false
		}
	}
	return true
}

// answersWithin returns a condition for catchUp.
func (v *volume) answersWithin(limit time.Duration) func() bool {
	return func() bool { return v.scribe.pulse.silence() < limit }
}

// spendAllowance has a visitor wait, unless that has gone on for long enough. It
// needs v.mu, which wait may let go of.
func (v *volume) spendAllowance(wait func()) error {
	from := thisMoment()
	if v.scribe.allowance.left(from.Time) <= 0 {
		v.behind = from.Time
		return errBehind
	}
	wait()
	v.scribe.allowance.spend(from, thisMoment())
	return nil
}

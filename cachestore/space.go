package cachestore

import (
	"cmp"
	"fmt"
	"math"
	"sync"
	"syscall"
)

// ramPerName leaves the ranking, at under 100 bytes a name, a tenth of the RAM.
const ramPerName = 1 << 10

var namesByRAM = sync.OnceValue(func() int {
	var info syscall.Sysinfo_t
	if syscall.Sysinfo(&info) != nil {
		return math.MaxInt32
	}
	return int(min(int64(info.Totalram)*int64(info.Unit)/ramPerName, math.MaxInt32))
})

func (c Config) mostNames() int { return cmp.Or(c.maxNames, namesByRAM()) }

// quickEvictions is how many a visitor makes before the time for them counts.
const quickEvictions = 8

// makeRoom evicts until that many more bytes and names fit, and then calls take
// under v.mu, before anybody else can have the room. Entries in use are spared.
// Each victim may cost a read, so only a patient caller makes any number of them.
func (v *volume) makeRoom(need int64, names int, patient func() bool, take func()) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	for evicted := 0; v.disk != nil && (v.used()+need > v.limit || v.ledger.len() > v.maxNames-names); evicted++ {
		if need > v.limit || v.backlogOver(maxBacklog) {
			return errNoRoom
		}
		var err error
		evictNext := func() {
			err = errNoRoom
			if victim, found := v.nextVictim(); found {
				err = v.useEntry(victim, v.evict)
			}
		}
		if evicted < quickEvictions || v.asks(patient) {
			evictNext()
		} else if late := v.spendAllowance(evictNext); late != nil {
			return late
		}
		if err != nil {
			return err
		}
	}
	take()
	return nil
}

// asks calls a caller's condition, which may be nil, without v.mu.
func (v *volume) asks(condition func() bool) bool {
	if condition == nil {
		return false
	}
	v.mu.Unlock()
	defer v.mu.Lock()
	return condition()
}

func (v *volume) nextVictim() (uint64, bool) {
	for id := range v.ledger.evictable.Victims() {
		if e := v.live[id]; e == nil || e.refs == 0 {
			return id, true
		}
	}
	return 0, false
}

// mayEvict is false if somebody else has evicted e or taken it up meanwhile.
func (v *volume) mayEvict(e *entry) bool {
	_, ranked := v.ledger.evictable.Usage(e.id)
	return ranked && e.refs <= 1
}

func (v *volume) evict(e *entry) {
	if v.mayEvict(e) {
		v.store.tally.evictions.Add(1)
		v.ledger.evict(e.id)
		v.empty(e)
		v.changed(e) // counters without a record must go too
	}
}

// checkSpace fits the limit to what the file system has left, enforces it, and
// returns what now stands in the way of writing. It needs the store's lock.
func (v *volume) checkSpace() error {
	spare, err := v.disk.spareBytes()
	if err != nil {
		return err
	}
	v.mu.Lock()
	v.limit = min(v.diskSize, v.used()+v.scribe.doomed+spare)
	v.maxNames = v.store.config.mostNames()
	if v.disk.index.used.Load() > fullIndex {
		v.maxNames = min(v.maxNames, v.ledger.len()-pagesPerCommit)
	}
	failed, overSize := v.writeErr, v.used() > v.diskSize || v.ledger.len() > v.maxNames
	strain := v.strain()
	v.mu.Unlock()
	if overSize {
		patient := func() bool { v.store.pulse.beat(); return true }
		_ = v.makeRoom(0, 0, patient, func() {}) // the rest goes at a later check
	}
	if failed != nil {
		failed = v.withInodes(v.disk.probe)
		v.mu.Lock()
		v.writeErr = failed
		v.mu.Unlock()
	}
	// Being at the edge of the reserve is the steady state of a cache that
	// is larger than its disk; being well into it is not.
	if spare < -v.disk.reserve/2 {
		return cmp.Or(failed, fmt.Errorf("the file system of %s is full", v.disk.dir))
	}
	return cmp.Or(failed, strain)
}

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

// makeRoom evicts until that many more bytes and names fit, and then calls take
// under v.mu, before anybody else can have the room. Entries in use are spared.
func (v *volume) makeRoom(need int64, names int, take func()) error {
	for {
		v.mu.Lock()
		if v.disk == nil || v.used()+need <= v.limit && v.ledger.len() <= v.maxNames-names {
			take()
			v.mu.Unlock()
			return nil
		}
		var victim uint64
		found := false
		if hopeless := need > v.limit; !hopeless && !v.backlogOver(maxBacklog) {
			victim, found = v.nextVictim()
		}
		v.mu.Unlock()
		if !found {
			return errNoRoom
		}
		if err := v.withEntry(victim, v.evict); err != nil {
			return err
		}
	}
}

func (v *volume) nextVictim() (uint64, bool) {
	for id := range v.ledger.evictable.Victims() {
		if e := v.live[id]; e == nil || e.refs == 0 {
			return id, true
		}
	}
	return 0, false
}

func (v *volume) evict(e *entry) garbage {
	if _, ranked := v.ledger.evictable.Usage(e.id); !ranked || e.refs > 1 {
		return nil // evicted or taken up by somebody else meanwhile
	}
	v.store.tally.evictions.Add(1)
	v.ledger.evict(e.id)
	g := v.empty(e)
	v.changed(e) // counters without a record must go too
	return g
}

func (v *volume) writeFailed(err error) error {
	if err != nil {
		v.mu.Lock()
		v.writeErr = err
		v.mu.Unlock()
		v.store.wakeUp()
	}
	return err
}

// checkSpace fits the limit to what the file system has left, enforces it, and
// returns what now stands in the way of writing. It needs the store's lock.
func (v *volume) checkSpace() error {
	spare, err := v.disk.spareBytes()
	if err != nil {
		return err
	}
	v.mu.Lock()
	v.limit = min(v.diskSize, v.used()+spare)
	v.maxNames = v.store.config.mostNames()
	if v.disk.index.used.Load() > fullIndex {
		v.maxNames = min(v.maxNames, v.ledger.len()-pagesPerCommit)
	}
	failed, overSize := v.writeErr, v.used() > v.diskSize || v.ledger.len() > v.maxNames
	v.mu.Unlock()
	if overSize {
		_ = v.makeRoom(0, 0, func() {}) // the rest goes at a later check
	}
	if failed != nil {
		failed = v.disk.probe()
		v.mu.Lock()
		v.writeErr = failed
		v.mu.Unlock()
	}
	// Being at the edge of the reserve is the steady state of a cache that
	// is larger than its disk; being well into it is not.
	if spare < -v.disk.reserve/2 {
		return cmp.Or(failed, fmt.Errorf("the file system of %s is full", v.disk.dir))
	}
	return failed
}

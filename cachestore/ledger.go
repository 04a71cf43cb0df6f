package cachestore

import "meshcache/counters"

// An account is what the index keeps of an entry beside its record.
type account struct {
	counters.Usage
	pinned bool
}

// A ledger has the account of every entry. Pinned ones are ranked apart, so
// that eviction never has to step over them.
type ledger struct {
	evictable, pinned *counters.Ranking
	watch             func(id uint64, held bool) // may be nil
}

func (l *ledger) rankingOf(id uint64) *counters.Ranking {
	if l.pinned.Len() > 0 {
		if _, pinned := l.pinned.Usage(id); pinned {
			return l.pinned
		}
	}
	return l.evictable
}

func (l *ledger) len() int     { return l.evictable.Len() + l.pinned.Len() }
func (l *ledger) bytes() int64 { return l.evictable.Bytes() + l.pinned.Bytes() }

func (l *ledger) account(id uint64) (account, bool) {
	r := l.rankingOf(id)
	usage, ok := r.Usage(id)
	return account{usage, r == l.pinned}, ok
}

// add leaves an entry that is already there as it is.
func (l *ledger) add(id uint64, a account) {
	if _, known := l.account(id); known {
		return
	}
	l.enter(id, a)
	l.tell(id, true)
}

func (l *ledger) enter(id uint64, a account) {
	if a.pinned {
		l.pinned.Add(id, a.Usage)
	} else {
		l.evictable.Add(id, a.Usage)
	}
}

func (l *ledger) remove(id uint64) {
	if _, known := l.account(id); known {
		l.rankingOf(id).Remove(id)
		l.tell(id, false)
	}
}

func (l *ledger) evict(id uint64) {
	l.evictable.Evict(id)
	l.tell(id, false)
}

func (l *ledger) setPinned(id uint64, pinned bool) {
	if a, known := l.account(id); known && a.pinned != pinned {
		l.rankingOf(id).Remove(id)
		l.enter(id, account{a.Usage, pinned})
	}
}

func (l *ledger) tell(id uint64, held bool) {
	if l.watch != nil {
		l.watch(id, held)
	}
}

func (l *ledger) ids() []uint64 {
	ids := make([]uint64, 0, l.len())
	for _, r := range [...]*counters.Ranking{l.evictable, l.pinned} {
		for id := range r.All() {
			ids = append(ids, id)
		}
	}
	return ids
}

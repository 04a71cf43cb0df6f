package cachestore

import "meshcache/counters"

// An account is what is known of an entry beside its record.
type account struct {
	counters.Usage
	pinned bool
}

// A ledger has the account of every entry. Those that must stay are ranked apart,
// so that eviction never has to step over them.
type ledger struct {
	evictable, pinned, favoured *counters.Ranking
	watch                       func(id uint64, held bool) // may be nil
}

func newLedger(config Config) ledger {
	l := ledger{
		evictable: counters.NewRanking(config.Policy),
		pinned:    counters.NewRanking(counters.LRU), favoured: counters.NewRanking(counters.LRU),
	}
	l.configure(config)
	return l
}

func (l *ledger) configure(config Config) {
	l.evictable.SetPolicy(config.Policy)
	l.evictable.SetNearby(config.Nearby)
	l.watch = config.Watch
}

func (l *ledger) rankingOf(id uint64) *counters.Ranking {
	for _, r := range [...]*counters.Ranking{l.pinned, l.favoured} {
		if r.Len() > 0 {
			if _, found := r.Usage(id); found {
				return r
			}
		}
	}
	return l.evictable
}

func (l *ledger) len() int     { return l.evictable.Len() + l.pinned.Len() + l.favoured.Len() }
func (l *ledger) bytes() int64 { return l.evictable.Bytes() + l.pinned.Bytes() + l.favoured.Bytes() }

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
	if a.pinned {
		l.pinned.Add(id, a.Usage)
	} else {
		l.evictable.Add(id, a.Usage)
	}
	l.tell(id, true)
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

func (l *ledger) move(id uint64, to *counters.Ranking) {
	from := l.rankingOf(id)
	if usage, known := from.Usage(id); known && from != to {
		from.Remove(id)
		to.Add(id, usage)
	}
}

func (l *ledger) tell(id uint64, held bool) {
	if l.watch != nil {
		l.watch(id, held)
	}
}

func (l *ledger) ids() []uint64 {
	ids := make([]uint64, 0, l.len())
	for _, r := range [...]*counters.Ranking{l.evictable, l.pinned, l.favoured} {
		for id := range r.All() {
			ids = append(ids, id)
		}
	}
	return ids
}

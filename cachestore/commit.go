package cachestore

import (
	"maps"
	"slices"
)

const (
	// commitBacklog is the weight of unsaved changes that starts a commit
	// early. At maxBacklog new objects are refused.
	commitBacklog = 1 << 20
	maxBacklog    = 6 << 20
	recordWeight  = 1 << 10
	// counterBacklog is how many changed counters start a commit early.
	counterBacklog = 16 << 10
)

func (v *volume) backlogOver(limit int64) bool {
	return v.dirtyBytes+recordWeight*int64(len(v.dirty)) > limit
}

// commit writes what has changed in one transaction, and nothing if nothing has.
func (v *volume) commit(withCounters bool) error {
	v.mu.Lock()
	updates := make([]update, 0, len(v.dirty))
	revisions := make(map[*entry]uint64, len(v.dirty))
	for id, e := range v.dirty {
		a, _ := v.ledger.account(id)
		updates = append(updates, update{id: id, record: encodeRecord(e), account: a})
		revisions[e] = e.revision
	}
	var counted map[uint64]struct{}
	if withCounters || len(v.counted) >= counterBacklog {
		counted, v.counted = v.counted, map[uint64]struct{}{}
	}
	for id := range counted {
		if a, ranked := v.ledger.account(id); ranked && v.dirty[id] == nil {
			updates = append(updates, update{id: id, usageOnly: true, account: a})
		}
	}
	savedBytes := v.dirtyBytes
	v.mu.Unlock()
	if len(updates) == 0 {
		return nil
	}

	err := v.disk.apply(updates)

	v.mu.Lock()
	defer v.mu.Unlock()
	if err != nil {
		maps.Copy(v.counted, counted)
		return err
	}
	v.commits++
	v.dirtyBytes -= savedBytes
	for e, revision := range revisions {
		if e.revision == revision {
			delete(v.dirty, e.id)
			v.retire(e)
		}
	}
	return nil
}

func (v *volume) uncommitted() []uint64 {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Collect(maps.Keys(v.dirty))
}

package cachestore

import (
	"maps"
	"slices"
	"sync"
)

const (
	// commitBacklog is the weight of unsaved changes that starts a commit
	// early, so that one transaction takes them. At maxBacklog new objects are refused.
	commitBacklog = bytesPerCommit * 3 / 4
	maxBacklog    = 6 << 20
	recordWeight  = 1 << 10
	// counterBacklog is how many changed counters start a commit early.
	counterBacklog = 16 << 10
)

func (v *volume) backlogOver(limit int64) bool {
	return v.dirtyBytes+recordWeight*int64(len(v.dirty)) > limit
}

// commit writes what has changed, and nothing if nothing has.
func (v *volume) commit(withCounters bool) error {
	v.mu.Lock()
	var counted map[uint64]struct{}
	if withCounters || len(v.counted) >= counterBacklog {
		counted, v.counted = v.counted, map[uint64]struct{}{}
	}
	updates := make([]update, 0, len(v.dirty)+len(counted))
	for id, e := range v.dirty {
		updates = append(updates, update{id: id, weight: e.unsaved, recordOnly: !e.indexed && counted == nil})
	}
	for id := range counted {
		if v.dirty[id] == nil {
			updates = append(updates, update{id: id, usageOnly: true})
		}
	}
	rows := v.ledger.len()
	v.mu.Unlock()
	for _, batch := range batches(updates, rows) {
		if err := v.commitBatch(batch); err != nil {
			v.mu.Lock()
			defer v.mu.Unlock()
			maps.Copy(v.counted, counted)
			return err
		}
	}
	return nil
}

var recordBuffers = sync.Pool{New: func() any { return new([bytesPerCommit]byte) }}

// commitBatch encodes only now, so that one batch at a time takes memory.
func (v *volume) commitBatch(batch []update) error {
	batch = slices.Clone(batch)
	revisions := make(map[*entry]uint64, len(batch))
	buffer := recordBuffers.Get().(*[bytesPerCommit]byte)
	defer recordBuffers.Put(buffer)
	room := buffer[:]
	v.mu.Lock()
	for i := range batch {
		u := &batch[i]
		u.account, _ = v.ledger.account(u.id)
		if !u.usageOnly {
			e := v.dirty[u.id]
			u.record, u.name, revisions[e] = encodeRecord(e, room), e.name, e.revision
			room = room[min(len(u.record), len(room)):]
			u.account.pinned = u.account.pinned || v.keepsPin(e)
			u.recordOnly = u.recordOnly && u.record != nil
		}
	}
	v.mu.Unlock()
	v.store.pulse.beat()
	if err := v.withInodes(func() error { return v.disk.apply(batch) }); err != nil {
		return err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.commits++
	for _, u := range batch {
		if !u.usageOnly {
			v.dirty[u.id].indexed = u.record != nil
		}
		if u.recordOnly {
			v.counted[u.id] = struct{}{} // which has its row written
		}
	}
	for e, revision := range revisions {
		if e.revision == revision {
			v.dirtyBytes, e.unsaved, e.revoked = v.dirtyBytes-e.unsaved, 0, false
			delete(v.dirty, e.id)
			v.retire(e)
		}
	}
	return nil
}

// noteUncommitted adds the removals that the index has missed. Any other change
// can be lost without harm.
func (v *volume) noteUncommitted(d *doubts) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for id, e := range v.dirty {
		if e.revoked || e.unpinned {
			d.add(id, e.unpinned)
		}
	}
}

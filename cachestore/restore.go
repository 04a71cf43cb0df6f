package cachestore

import (
	"errors"
	"slices"
)

// restore does what a newly attached disk needs but lookups can do without.
func (v *volume) restore() {
	v.restorePins()
	if err := v.restoreRanking(); err != nil || v.closing.Load() {
		v.store.wakeUp()
		return
	}
	v.mu.Lock()
	v.restored = true
	v.mu.Unlock()
	v.sweep()
}

func (v *volume) restoreRanking() error {
	const batch = 1024
	for from := uint64(0); !v.closing.Load(); {
		v.mu.Lock()
		commits := v.commits
		v.mu.Unlock()
		rows, err := v.disk.index.usageFrom(from, batch)
		if err != nil {
			return err
		}
		v.mu.Lock()
		current := v.commits == commits
		for _, row := range rows {
			if current && v.live[row.id] == nil {
				v.ledger.add(row.id, row.account)
				v.limit = min(v.diskSize, v.limit+row.account.Size)
			}
		}
		v.mu.Unlock()
		if !current {
			continue
		}
		if len(rows) < batch || rows[batch-1].id+1 <= from {
			break
		}
		from = rows[batch-1].id + 1
	}
	return nil
}

// sweep deletes the files that no record names: what a crash or a discarded
// index left behind.
func (v *volume) sweep() {
	for file := range v.disk.files() {
		if v.closing.Load() {
			return
		}
		err := v.withEntry(file.id, func(e *entry) garbage {
			if _, inUse := v.lingering[file.generation]; inUse || e.owns(file) {
				return nil
			}
			return garbage{file}
		})
		if errors.Is(err, errDamaged) {
			return
		}
	}
}

func (e *entry) owns(file sliceFile) bool {
	return slices.ContainsFunc(e.objects, func(o *Object) bool {
		_, present := o.search(file.number)
		return present && o.generation == file.generation
	})
}

package cachestore

import (
	"errors"
	"slices"
)

// restore does what a newly attached disk needs but lookups can do without.
func (v *volume) restore() {
	v.restorePins()
	v.restoreRowless()
	if err := v.restoreRanking(); err != nil || v.closing.Load() {
		v.store.wakeUp()
		return
	}
	v.mu.Lock()
	v.restored = true
	v.mu.Unlock()
	v.sweep()
}

// restoreRowless ranks what a crash left without counters, and has them written.
func (v *volume) restoreRowless() {
	for _, id := range v.disk.index.rowless.ids() {
		if v.closing.Load() {
			return
		}
		_ = v.withEntry(id, func(*entry) garbage { // upkeep reports a damaged index
			v.counted[id] = struct{}{}
			return nil
		})
	}
}

func (v *volume) restoreRanking() error {
	const batch = 1024
	var rows []update
	for from := uint64(0); !v.closing.Load(); {
		v.mu.Lock()
		commits := v.commits
		v.mu.Unlock()
		rows = rows[:0]
		next, err := v.disk.index.scan(from, batch, func(_ lookup, id uint64, row []byte) {
			rows = append(rows, update{id: id, account: accountOf(row)})
		})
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
		if from = next; next == 0 {
			break
		}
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

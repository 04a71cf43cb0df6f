package cachestore

import (
	"errors"
	"slices"
	"time"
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
	v.restored, v.sweeping, v.sweepDue = true, true, false
	v.mu.Unlock()
	v.sweep()
}

// inBackground is withEntry for work that sits out a stall.
func (v *volume) inBackground(id uint64, use func(*entry)) error {
	for ; ; time.Sleep(turn) {
		if err := v.withEntry(id, use); !errors.Is(err, errStalled) || v.closing.Load() {
			return err
		}
	}
}

// restoreRowless ranks what a crash left without counters, and has them written.
func (v *volume) restoreRowless() {
	for _, id := range v.disk.index.rowless.ids() {
		if v.closing.Load() {
			return
		}
		_ = v.inBackground(id, func(*entry) { // upkeep reports a damaged index
			v.counted[id] = struct{}{}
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
	defer func() {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.sweeping = false
	}()
	attached := func() bool { return !v.closing.Load() }
	for file := range v.disk.files() {
		stray := false
		err := v.inBackground(file.id, func(e *entry) {
			if _, inUse := v.lingering[file.generation]; !inUse && !e.owns(file) {
				stray = true
				v.enqueue(chore{file: file})
			}
		})
		if errors.Is(err, errDamaged) || !attached() || stray && !v.catchUp(attached) {
			return
		}
	}
}

// sweepIfDue needs the store's lock.
func (v *volume) sweepIfDue() {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.sweepDue && v.restored && !v.sweeping {
		v.sweepDue, v.sweeping = false, true
		v.background.Go(v.sweep)
	}
}

func (e *entry) owns(file sliceFile) bool {
	return slices.ContainsFunc(e.objects, func(o *Object) bool {
		_, present := o.search(file.number)
		return present && o.generation == file.generation
	})
}

package cachestore

import (
	"errors"
	"fmt"
)

// Pin keeps the object's name from eviction, through later versions, until it
// is deleted, and returns once that would outlast a power cut. It fails if
// pinned names would take over that share of the disk.
func (o *Object) Pin(share float64) error {
	v := o.volume
	if !v.catchUp(v.answersWithin(lostAfter)) {
		return errHung
	}
	v.mu.Lock()
	files, err := o.files(), o.pin(share)
	v.mu.Unlock()
	if err != nil {
		return err
	}
	err = v.store.await(lostAfter, func() error {
		for _, file := range files {
			v.store.syncFile(v.disk.path(file))
		}
		defer v.store.syncFile(v.disk.pins.path(o.entry.id))
		return v.store.upkeep(false)
	})
	if err != nil || v.closing.Load() {
		return errors.Join(errors.New("the pin was not saved"), err)
	}
	return nil
}

// syncFile goes under the store's lock, so that a hang is seen.
func (s *Store) syncFile(path string) {
	_ = s.exclusively(func() error {
		syncFile(path)
		return nil
	})
}

// pin needs v.mu.
func (o *Object) pin(share float64) error {
	v := o.volume
	switch a, _ := v.ledger.account(o.entry.id); {
	case o.removed || v.disk == nil:
		return errNoRoom
	case o.writeErr != nil:
		return o.writeErr
	case a.pinned:
		return nil
	case v.ledger.pinned.Bytes()+a.Size > int64(share*float64(v.limit)):
		return fmt.Errorf("pinned content may take %.0f%% of the cache, and that is used up", 100*share)
	}
	o.entry.unpinned = false
	v.ledger.move(o.entry.id, v.ledger.pinned)
	v.changed(o.entry)
	return nil
}

// Favour spares those IDs from eviction, in place of the former ones, until the
// store is closed. It returns the ones that are not held.
func (s *Store) Favour(ids []uint64) (missing []uint64) {
	v := s.current.Load()
	v.mu.Lock()
	defer v.mu.Unlock()
	l, wanted := &v.ledger, make(map[uint64]bool, len(ids))
	for _, id := range ids {
		wanted[id] = true
		if a, held := l.account(id); !held {
			missing = append(missing, id)
		} else if !a.pinned {
			l.move(id, l.favoured)
		}
	}
	var released []uint64
	for id := range l.favoured.All() {
		if !wanted[id] {
			released = append(released, id)
		}
	}
	for _, id := range released {
		l.move(id, l.evictable)
	}
	return missing
}

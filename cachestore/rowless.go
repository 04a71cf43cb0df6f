package cachestore

import (
	"encoding/binary"
	"maps"
	"slices"
	"sync"

	bolt "go.etcd.io/bbolt"
)

// rowless has the records that are still without a row. A row by itself costs a
// page of the index, so that of a new name waits for the next batch of counters.
// The usage bucket's sequence number is the last serial up to which no record
// waits; after a crash the others are found from there.
//
// An id leaves only after its row is committed. So a reader must look here
// first, and begin its transaction then.
type rowless struct {
	mu      sync.Mutex
	serials map[uint64]uint64 // by ID
}

func (b buckets) markAllRowsWritten() error { return b.usage.SetSequence(b.records.Sequence()) }

func (x *index) findRowless() error {
	x.rowless.serials = map[uint64]uint64{}
	return x.view(func(tx *bolt.Tx) {
		b := bucketsOf(tx)
		cursor := b.records.Cursor()
		read := 0
		for key, _ := cursor.Seek(indexKey(b.usage.Sequence() + 1)); key != nil; key, _ = cursor.Next() {
			if read++; read%pagesPerCommit == 0 {
				x.trimMapping(tx)
			}
			if id := key[serialSize:]; b.usage.Get(id) == nil {
				x.rowless.serials[binary.BigEndian.Uint64(id)] = binary.BigEndian.Uint64(key)
			}
		}
	})
}

// get returns what stands in for the row of id: the serial number, and no
// counters. It is nil if id is not waiting.
func (r *rowless) get(id uint64) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	if serial, waits := r.serials[id]; waits {
		return indexKey(serial)
	}
	return nil
}

func (r *rowless) len() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.serials)
}

// ids is sorted.
func (r *rowless) ids() []uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Sorted(maps.Keys(r.serials))
}

// follow notes a committed transaction.
func (r *rowless) follow(updates []update, added map[uint64]uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, u := range updates {
		delete(r.serials, u.id)
	}
	if len(r.serials) == 0 {
		r.serials = added // a map never shrinks
	} else {
		maps.Copy(r.serials, added)
	}
}

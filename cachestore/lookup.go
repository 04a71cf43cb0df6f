package cachestore

import (
	"cmp"
	"encoding/binary"
	"iter"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// A lookup is a transaction that reads single keys.
type lookup struct {
	buckets
	pages *pageReader
}

func (x *index) lookUp(read func(lookup)) error {
	var fault error
	err := x.view(func(tx *bolt.Tx) {
		pages := newPageReader(x.file, tx.Size(), x.pageSize)
		read(lookup{bucketsOf(tx), pages})
		if fault = pages.close(); fault != nil {
			x.broken.Store(&fault)
		}
	})
	return cmp.Or(err, fault)
}

// get returns a value that lasts until the next call.
func (l lookup) get(bucket *bolt.Bucket, key []byte) []byte {
	if root := uint64(bucket.Root()); root != 0 {
		return l.pages.find(root, key)
	}
	return bucket.Get(key) // so small that it has no page of its own
}

// record is given what [rowless.get] said before the transaction.
func (l lookup) record(id uint64, row []byte) (record []byte, a account, found bool) {
	key := indexKey(id)
	if row == nil {
		if row = l.get(l.usage, key); row == nil {
			return nil, a, false
		}
	}
	a = accountOf(row)
	return l.get(l.records, recordKey(row, key)), a, true
}

// get returns the zero storedEntry for an id that is not there.
func (x *index) get(id uint64) (stored storedEntry, err error) {
	row := x.rowless.get(id)
	failure := x.lookUp(func(l lookup) {
		if record, a, found := l.record(id, row); found {
			if stored, err = decodeRecord(record); err == nil {
				stored.account = a
			}
		}
	})
	return stored, cmp.Or(failure, err)
}

// scan visits up to limit rows in order, from an id on. It returns where to go
// on, or zero at the end.
func (x *index) scan(from uint64, limit int, visit func(l lookup, id uint64, row []byte)) (next uint64, err error) {
	err = x.lookUp(func(l lookup) {
		defer x.trimMapping(l.usage.Tx())
		cursor := l.usage.Cursor()
		for key, row := cursor.Seek(indexKey(from)); key != nil; key, row = cursor.Next() {
			id := binary.BigEndian.Uint64(key)
			if limit--; limit < 0 {
				if id > from { // or a damaged key would lead round in a circle
					next = id
				}
				return
			}
			visit(l, id, row)
		}
	})
	return next, err
}

// listings yields the start of every record, a batch at a time.
func (x *index) listings() iter.Seq2[[]Listing, error] {
	const batchSize = 256
	return func(yield func([]Listing, error) bool) {
		var batch []Listing
		take := func(l lookup, id uint64, row []byte) {
			if record, _, _ := l.record(id, row); record != nil {
				batch = append(batch, peekRecord(id, record))
			}
		}
		rowless := x.rowless.ids()
		for ids := range slices.Chunk(rowless, batchSize) {
			batch = batch[:0]
			var err error
			for _, id := range ids {
				row := x.rowless.get(id)
				err = cmp.Or(err, x.lookUp(func(l lookup) { take(l, id, row) }))
			}
			if !yield(batch, err) {
				return
			}
		}
		for from := uint64(0); ; {
			batch = batch[:0]
			next, err := x.scan(from, batchSize, func(l lookup, id uint64, row []byte) {
				if _, listed := slices.BinarySearch(rowless, id); !listed {
					take(l, id, row)
				}
			})
			if from = next; !yield(batch, err) || next == 0 {
				return
			}
		}
	}
}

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
		ahead := x.newPrefetcher(l.usage.Tx())
		defer ahead.close()
		ahead.around(l.usage, indexKey(from))
		cursor := l.usage.Cursor()
		for key, row := cursor.Seek(indexKey(from)); key != nil; key, row = cursor.Next() {
			id := binary.BigEndian.Uint64(key)
			if limit--; limit < 0 {
				if id > from { // or a damaged key would lead round in a circle
					next = id
				}
				return
			}
			if limit%fewestRowsPerPage == 0 {
				ahead.around(l.usage, key)
			}
			visit(l, id, row)
		}
	})
	return next, err
}

// listings yields the start of every record, a batch at a time, until an error.
func (x *index) listings() iter.Seq2[[]Listing, error] {
	return func(yield func([]Listing, error) bool) {
		rowless := x.rowless.ids()
		for ids := range slices.Chunk(rowless, listingBatch) {
			batch, err := through(x.lookups, func(p *progress) ([]Listing, error) { return x.listRowless(ids, p) }, nil)
			if !yield(batch, err) || err != nil {
				return
			}
		}
		for next := uint64(0); ; {
			from := next
			page, err := through(x.lookups, func(p *progress) (listingPage, error) { return x.listRows(from, rowless, p) }, nil)
			if next = page.next; !yield(page.batch, err) || err != nil || next == 0 {
				return
			}
		}
	}
}

const listingBatch = 64

type listingPage struct {
	batch []Listing
	next  uint64
}

func (l lookup) appendListing(batch []Listing, id uint64, row []byte) []Listing {
	if record, _, _ := l.record(id, row); record != nil {
		return append(batch, peekRecord(id, record))
	}
	return batch
}

func (x *index) listRowless(ids []uint64, p *progress) (batch []Listing, _ error) {
	for _, id := range ids {
		row := x.rowless.get(id)
		if err := x.lookUp(func(l lookup) { batch = l.appendListing(batch, id, row) }); err != nil {
			return nil, err
		}
		p.note()
	}
	return batch, nil
}

// listRows leaves out the ids in listed, which is sorted.
func (x *index) listRows(from uint64, listed []uint64, p *progress) (page listingPage, err error) {
	page.next, err = x.scan(from, listingBatch, func(l lookup, id uint64, row []byte) {
		if _, found := slices.BinarySearch(listed, id); !found {
			page.batch = l.appendListing(page.batch, id, row)
		}
		p.note()
	})
	return page, err
}

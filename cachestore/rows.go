package cachestore

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"iter"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// Records are keyed by a serial number, so that writing one appends to the tree.
// Keyed by their random IDs, each would have bbolt rewrite its neighbours too.
// The small row under an ID starts with that number.
const serialSize = 8

type buckets struct{ records, usage *bolt.Bucket }

func bucketsOf(tx *bolt.Tx) buckets { return buckets{tx.Bucket(recordBucket), tx.Bucket(usageBucket)} }

func indexKey(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

// recordKey includes the ID, so a damaged row cannot lead to another's record.
func recordKey(row, idKey []byte) []byte { return append(bytes.Clone(serialOf(row)), idKey...) }
func serialOf(row []byte) []byte         { return row[:min(serialSize, len(row))] }
func accountOf(row []byte) account       { return account{Usage: decodeUsage(row[len(serialOf(row)):])} }

// row returns nil for an id that is not there. awaited is from [rowless.get].
func (b buckets) row(idKey, awaited []byte) []byte {
	if awaited != nil {
		return awaited
	}
	return b.usage.Get(idKey)
}

// get returns the zero storedEntry for an id that is not there.
func (x *index) get(id uint64) (stored storedEntry, err error) {
	awaited := x.rowless.get(id)
	failure := x.view(func(tx *bolt.Tx) {
		b, key := bucketsOf(tx), indexKey(id)
		if row := b.row(key, awaited); row != nil {
			if stored, err = decodeRecord(b.records.Get(recordKey(row, key))); err == nil {
				stored.account = accountOf(row)
			}
		}
	})
	return stored, cmp.Or(failure, err)
}

// An update is a row to write. Without a record or usageOnly, it deletes.
type update struct {
	id         uint64
	name       string
	record     []byte
	account    account
	usageOnly  bool
	recordOnly bool  // the index has nothing under this id, and the row can wait
	weight     int64 // of the small bodies that the record will have
}

func byID(a, b update) int { return cmp.Compare(a.id, b.id) }

// apply takes at most one update for each id.
func (x *index) apply(updates []update) error {
	added := map[uint64]uint64{}
	err := x.update(func(tx *bolt.Tx) (err error) {
		b, waiting := bucketsOf(tx), x.rowless.len()
		b.records.FillPercent = 1
		for _, u := range updates {
			if u.recordOnly {
				added[u.id], err = b.addRecord(u)
				waiting++
			} else {
				awaited := x.rowless.get(u.id)
				if err = b.apply(u, b.row(indexKey(u.id), awaited)); awaited != nil {
					waiting--
				}
			}
			if err != nil {
				return err
			}
		}
		if waiting == 0 {
			return b.markAllRowsWritten()
		}
		return nil
	})
	if err == nil {
		x.rowless.follow(updates, added)
	}
	return err
}

func (b buckets) addRecord(u update) (serial uint64, err error) {
	if serial, err = b.records.NextSequence(); err != nil {
		return 0, err
	}
	return serial, b.records.Put(recordKey(indexKey(serial), indexKey(u.id)), u.record)
}

// apply is given the row that the id has so far, if any.
func (b buckets) apply(u update, row []byte) (err error) {
	key := indexKey(u.id)
	if row != nil && !u.usageOnly {
		err = b.records.Delete(recordKey(row, key))
	}
	switch {
	case err != nil || u.usageOnly && row == nil:
		return err
	case u.usageOnly:
	case u.record == nil:
		return b.usage.Delete(key)
	default:
		var serial uint64
		serial, err = b.addRecord(u)
		row = indexKey(serial)
	}
	return errors.Join(err, b.usage.Put(key, append(bytes.Clone(serialOf(row)), encodeUsage(u.account.Usage)...)))
}

// scan visits up to limit rows in order, from an id on. It returns where to go
// on, or zero at the end.
func (x *index) scan(from uint64, limit int, visit func(b buckets, id uint64, row []byte)) (next uint64, err error) {
	err = x.view(func(tx *bolt.Tx) {
		b := bucketsOf(tx)
		cursor := b.usage.Cursor()
		for key, row := cursor.Seek(indexKey(from)); key != nil; key, row = cursor.Next() {
			id := binary.BigEndian.Uint64(key)
			if limit--; limit < 0 {
				if id > from { // or a damaged key would lead round in a circle
					next = id
				}
				return
			}
			visit(b, id, row)
		}
	})
	return next, err
}

// listings yields every record's start, a batch at a time.
func (x *index) listings() iter.Seq2[[]Listing, error] {
	const batchSize = 256
	return func(yield func([]Listing, error) bool) {
		var batch []Listing
		take := func(b buckets, id uint64, row []byte) {
			x.trimMapping(b.records.Tx(), x.reads.Add(1)%(4*readsPerTrim) == 0)
			if record := b.records.Get(recordKey(row, indexKey(id))); record != nil {
				batch = append(batch, peekRecord(id, record))
			}
		}
		rowless := x.rowless.ids()
		for ids := range slices.Chunk(rowless, batchSize) {
			batch = batch[:0]
			var err error
			for _, id := range ids {
				awaited := x.rowless.get(id)
				err = x.view(func(tx *bolt.Tx) { take(bucketsOf(tx), id, bucketsOf(tx).row(indexKey(id), awaited)) })
			}
			if !yield(batch, err) {
				return
			}
		}
		for from := uint64(0); ; {
			batch = batch[:0]
			next, err := x.scan(from, batchSize, func(b buckets, id uint64, row []byte) {
				if _, listed := slices.BinarySearch(rowless, id); !listed {
					take(b, id, row)
				}
			})
			if from = next; !yield(batch, err) || next == 0 {
				return
			}
		}
	}
}

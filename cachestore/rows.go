package cachestore

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"math"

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
		ahead := x.newPrefetcher(tx)
		defer ahead.close()
		ahead.around(b.records, indexKey(math.MaxUint64)) // where records are added
		for _, u := range updates {
			if u.recordOnly {
				added[u.id], err = b.addRecord(u)
				waiting++
			} else {
				key, row := indexKey(u.id), x.rowless.get(u.id)
				ahead.around(b.usage, key)
				if row != nil {
					waiting--
				} else {
					row = b.usage.Get(key)
				}
				if row != nil && !u.usageOnly {
					ahead.around(b.records, recordKey(row, key))
				}
				err = b.apply(u, row)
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

package cachestore

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"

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

// get returns the zero storedEntry for an id that is not there.
func (x *index) get(id uint64) (stored storedEntry, err error) {
	failure := x.view(func(tx *bolt.Tx) {
		b, key := bucketsOf(tx), indexKey(id)
		if row := b.usage.Get(key); row != nil {
			if stored, err = decodeRecord(b.records.Get(recordKey(row, key))); err == nil {
				stored.account = accountOf(row)
			}
		}
	})
	return stored, cmp.Or(failure, err)
}

// An update is a row to write. Without a record or usageOnly, it deletes.
type update struct {
	id        uint64
	name      string
	record    []byte
	account   account
	usageOnly bool
	weight    int64 // of the small bodies that the record will have
}

func (x *index) apply(updates []update) error {
	return x.update(func(tx *bolt.Tx) error {
		b := bucketsOf(tx)
		b.records.FillPercent = 1
		for _, u := range updates {
			if err := b.apply(u); err != nil {
				return err
			}
		}
		return nil
	})
}

func (b buckets) apply(u update) (err error) {
	key := indexKey(u.id)
	row := b.usage.Get(key)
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
		serial, failure := b.records.NextSequence()
		row = indexKey(serial)
		err = errors.Join(failure, b.records.Put(recordKey(row, key), u.record))
	}
	return errors.Join(err, b.usage.Put(key, append(bytes.Clone(serialOf(row)), encodeUsage(u.account.Usage)...)))
}

// scan visits up to limit rows in order, from an id on.
func (x *index) scan(from uint64, limit int, visit func(b buckets, key, row []byte)) error {
	return x.view(func(tx *bolt.Tx) {
		b := bucketsOf(tx)
		cursor := b.usage.Cursor()
		key, row := cursor.Seek(indexKey(from))
		for ; key != nil && limit > 0; key, row = cursor.Next() {
			visit(b, key, row)
			limit--
		}
	})
}

func (x *index) usageFrom(from uint64, limit int) (rows []update, err error) {
	err = x.scan(from, limit, func(_ buckets, key, row []byte) {
		rows = append(rows, update{id: binary.BigEndian.Uint64(key), account: accountOf(row)})
	})
	return rows, err
}

func (x *index) list(from uint64, limit int, take func(Listing)) error {
	return x.scan(from, limit, func(b buckets, key, row []byte) {
		x.trimMapping(b.records.Tx(), x.reads.Add(1)%(4*readsPerTrim) == 0)
		take(peekRecord(binary.BigEndian.Uint64(key), b.records.Get(recordKey(row, key))))
	})
}

package cachestore

import (
	"fmt"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func (b *bench) putMany(from, to int) {
	for i := from; i < to; i++ {
		b.put(fmt.Sprint(i), content(uint8(i), 100))
	}
}

func (b *bench) stored() (records, rows int) {
	must(b.t, b.current.Load().disk.index.view(func(tx *bolt.Tx) {
		records, rows = bucketsOf(tx).records.Stats().KeyN, bucketsOf(tx).usage.Stats().KeyN
	}))
	return records, rows
}

func TestRowsOfNewNamesWaitForTheCounters(t *testing.T) {
	b := newBench(t, 1<<30)
	b.putMany(0, 600)
	b.Sync()
	if records, rows := b.stored(); records != 600 || rows != 0 {
		t.Errorf("%d records and %d rows before the counters are saved", records, rows)
	}
	must(t, b.upkeep(true))
	if records, rows := b.stored(); records != 600 || rows != 600 || b.current.Load().disk.index.rowless.len() != 0 {
		t.Errorf("%d records and %d rows after", records, rows)
	}
}

func TestRecordsWithoutRowsOutlastCrashes(t *testing.T) {
	b := newBench(t, 1<<30)
	b.putMany(0, 300)
	must(t, b.upkeep(true))
	b.putMany(300, 900)
	b.Sync()
	b.Delete("400")
	b.put("500", []byte("replaced"))
	b.Sync()
	before := b.Stats()
	for range 2 {
		b.crash()
		listed := 0
		for range b.All() {
			listed++
		}
		if after := b.Stats(); after.Objects != 899 || listed != 899 || after.Bytes != before.Bytes {
			t.Errorf("%+v became %+v, with %d listed", before, after, listed)
		}
		b.expect("400", nil)
		b.expect("500", []byte("replaced"))
		b.expect("600", content(600%256, 100))
	}
	b.restart()
	if records, rows := b.stored(); records != 899 || rows != 899 {
		t.Errorf("%d records and %d rows", records, rows)
	}
}

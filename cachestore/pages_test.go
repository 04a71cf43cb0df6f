package cachestore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"
	"pgregory.net/rapid"
)

func TestLookupsAgreeWithBbolt(t *testing.T) {
	root := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		dir, err := os.MkdirTemp(root, "")
		must(t, err)
		x, err := openIndex(filepath.Join(dir, indexName))
		must(t, err)
		defer func() { must(t, x.close()) }()
		keys := rapid.SampledFrom([]uint64{3, 300, 20_000}).Draw(t, "keys")
		stride := rapid.Uint64Range(2, 7).Draw(t, "stride")
		for round, size := range rapid.SliceOfN(rapid.SampledFrom([]int{0, 30, 2500, 40_000}), 1, 3).Draw(t, "sizes") {
			must(t, x.update(func(tx *bolt.Tx) (err error) {
				b := bucketsOf(tx).records
				for n := uint64(round + 1); n < min(keys, uint64(2e6/(size+1))); n += stride {
					err = errors.Join(err, b.Put(indexKey(n), content(uint8(n), size+int(n%3))), b.Delete(indexKey(n+1)))
				}
				return err
			}))
		}
		must(t, x.lookUp(func(l lookup) {
			for n := range keys + 1 {
				if got, want := l.get(l.records, indexKey(n)), l.records.Get(indexKey(n)); !bytes.Equal(got, want) || (got == nil) != (want == nil) {
					t.Errorf("key %d: got %d bytes, want %d", n, len(got), len(want))
				}
			}
		}))
	})
}

func FuzzPages(f *testing.F) {
	const pageSize = 64
	file, order := make([]byte, 3*pageSize), binary.NativeEndian
	for number, kind := range []uint16{branchPage, leafPage} {
		page := file[number*pageSize:]
		order.PutUint64(page, uint64(number))
		order.PutUint16(page[8:], kind)
		order.PutUint16(page[10:], 1)
		page[32] = 'k'
	}
	order.PutUint32(file[16:], 16)
	order.PutUint32(file[20:], 1)
	order.PutUint64(file[24:], 1)
	for i, field := range []uint32{16, 1, 50} {
		order.PutUint32(file[pageSize+20+4*i:], field)
	}
	find := func(file, key []byte) ([]byte, error) {
		r := newPageReader(bytes.NewReader(file), int64(len(file)), pageSize)
		return bytes.Clone(r.find(0, key)), r.close()
	}
	if value, err := find(file, []byte("k")); len(value) != 50 || err != nil {
		f.Fatalf("the seed has %d bytes, %v", len(value), err)
	}
	f.Add(file, []byte("k"))
	f.Fuzz(func(t *testing.T, file, key []byte) {
		if value, err := find(file, key); err == nil && value != nil && !bytes.Contains(file, append(bytes.Clone(key), value...)) {
			t.Errorf("%q is not under %q", value, key)
		}
	})
}

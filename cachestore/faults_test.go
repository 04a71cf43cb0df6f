package cachestore

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func (b *bench) indexPath() string { return filepath.Join(b.config.Dir, indexName) }

func rewrite(t failer, path string, change func([]byte) []byte) {
	data, err := os.ReadFile(path)
	must(t, err)
	must(t, os.WriteFile(path, change(data), 0o600))
}

func TestDamagedSliceIsNeverRead(t *testing.T) {
	for name, damage := range map[string]func(string){
		"flipped":   func(path string) { rewrite(t, path, func(b []byte) []byte { b[77] ^= 1; return b }) },
		"truncated": func(path string) { must(t, os.Truncate(path, 1000)) },
		"deleted":   func(path string) { must(t, os.Remove(path)) },
	} {
		b, data := newBench(t, 1<<30), content(1, 3*SliceSize)
		b.put("a", data)
		b.expect("a", data) // so that it has passed a check before
		_ = b.upkeep(false)
		damage(b.files()[1])
		b.expect("a", nil)
		o := b.find("a", "")
		if start, end := o.Gap(0, o.Size()); start != SliceSize || end != 2*SliceSize || b.Stats().Damaged != 1 {
			t.Errorf("%s: gap [%d, %d), %+v", name, start, end, b.Stats())
		}
		o.Release()
	}
}

func TestDamagedSmallBodyCostsOnlyItself(t *testing.T) {
	b := newBench(t, 1<<30)
	b.put("a", []byte("the first body"))
	b.put("b", []byte("another"))
	b.restart(func() {
		rewrite(t, b.indexPath(), func(db []byte) []byte { return bytes.ReplaceAll(db, []byte("first"), []byte("worst")) })
	})
	b.expect("a", nil)
	b.expect("b", []byte("another"))
}

func TestEveryZeroedPageIsSurvived(t *testing.T) {
	b := newBench(t, 1<<30)
	for i := range 30 {
		b.put(fmt.Sprint(i), content(uint8(i), 700))
	}
	var intact []byte
	b.restart(func() { intact, _ = os.ReadFile(b.indexPath()) })
	rebuilds, page := uint64(0), os.Getpagesize()
	for offset := 0; offset < len(bytes.TrimRight(intact, "\x00")); offset += page {
		b.restart(func() {
			damaged := bytes.Clone(intact)
			clear(damaged[offset : offset+page])
			must(t, os.Remove(b.indexPath()))
			must(t, os.WriteFile(b.indexPath(), damaged, 0o600))
		})
		for i := range 30 {
			if got := readAll(b.find(fmt.Sprint(i), "")); got != nil && !bytes.Equal(got, content(uint8(i), 700)) {
				t.Fatalf("page at %d: wrong bytes", offset)
			}
		}
		eventually(t, "the store takes writes again", func() bool {
			_ = b.tryPut("new", "", []byte("x"), 1)
			_ = b.upkeep(false)
			s := b.Stats()
			return s.OnDisk && s.Problem == "" && readAll(b.find("new", "")) != nil
		})
		rebuilds += b.Stats().Rebuilds
	}
	if rebuilds == 0 {
		t.Error("no page mattered")
	}
}

func TestUnreadableIndexIsReplacedAndItsFilesSwept(t *testing.T) {
	for name, damage := range map[string]func([]byte) []byte{
		"noise":     func(db []byte) []byte { return content(1, len(db)) },
		"stub":      func(db []byte) []byte { return db[:100] },
		"truncated": func(db []byte) []byte { return db[:2*os.Getpagesize()] },
	} {
		b := newBench(t, 1<<30)
		b.put("a", content(1, SliceSize))
		foreign := filepath.Join(filepath.Dir(b.files()[0]), "holiday.jpg")
		must(t, os.WriteFile(foreign, nil, 0o600))
		b.restart(func() { rewrite(t, b.indexPath(), damage) })
		if s, files := b.Stats(), b.files(); !s.OnDisk || s.Rebuilds != 1 || len(files) != 1 || files[0] != foreign {
			t.Errorf("%s: %+v, files %v", name, s, files)
		}
	}
}

func TestNewerFormatIsLeftAlone(t *testing.T) {
	b := newBench(t, 1<<30)
	var before []byte
	b.restart(func() {
		db, err := bolt.Open(b.indexPath(), 0o600, nil)
		must(t, err)
		must(t, db.Update(func(tx *bolt.Tx) error { return tx.Bucket(formatBucket).Put(versionKey, []byte("99")) }))
		must(t, db.Close())
		before, _ = os.ReadFile(b.indexPath())
	})
	after, _ := os.ReadFile(b.indexPath())
	if s := b.Stats(); s.OnDisk || !strings.Contains(s.Problem, "has format 99") || !bytes.Equal(before, after) {
		t.Errorf("%+v", s)
	}
}

func TestSecondProcessIsTold(t *testing.T) {
	second := Open(newBench(t, 1<<30).config, slog.New(slog.DiscardHandler))
	defer second.Close()
	if problem := second.Stats().Problem; !strings.Contains(problem, "in use by another process") {
		t.Errorf("problem: %q", problem)
	}
}

func TestFolderGoesAndComesBack(t *testing.T) {
	b, data := newBench(t, 1<<30), content(1, SliceSize)
	b.put("kept", data)
	b.put("deleted meanwhile", data)
	_ = b.upkeep(false)
	b.mu.Lock()
	must(t, os.Rename(b.config.Dir, b.config.Dir+".away"))
	must(t, os.WriteFile(b.config.Dir, nil, 0o600))
	b.mu.Unlock()
	eventually(t, "the loss is reported", func() bool { s := b.Stats(); return !s.OnDisk && s.Problem != "" })

	b.put("small", []byte("x"))
	b.expect("small", []byte("x"))
	if b.tryPut("large", "", data, UnknownSize) == nil {
		t.Error("a large body went into memory")
	}
	b.Delete("deleted meanwhile")

	b.mu.Lock()
	must(t, os.Remove(b.config.Dir))
	must(t, os.Rename(b.config.Dir+".away", b.config.Dir))
	b.mu.Unlock()
	eventually(t, "the disk is used again", func() bool { s := b.Stats(); return s.OnDisk && s.Problem == "" })
	b.expect("kept", data)
	b.expect("deleted meanwhile", nil)
}

func FuzzDecodeRecord(f *testing.F) {
	seed := encodeRecord(&entry{name: "n", objects: []*Object{
		{meta: "m", size: 1, slices: []*slice{{state: done, inline: []byte{1}}}},
		{variant: "v", size: 3 * SliceSize, slices: []*slice{{state: done, number: 2, sum: 7}}},
	}}, nil)
	f.Add(seed[:len(seed)-4])
	f.Fuzz(func(t *testing.T, payload []byte) {
		record := appendChecksum(bytes.Clone(payload))
		if u := decodeUsage(record); decodeUsage(encodeUsage(u)) != u {
			t.Fatalf("%+v does not survive a round trip", u)
		}
		stored, _ := decodeRecord(record)
		for _, o := range stored.objects {
			for _, s := range o.slices {
				if s.length <= 0 || s.start()+int64(s.length) > o.size || s.charged == 0 && len(s.inline) < int(s.length) {
					t.Fatalf("slice %+v of a body of %d bytes", s, o.size)
				}
			}
		}
	})
}

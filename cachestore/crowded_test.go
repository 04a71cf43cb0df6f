package cachestore

import (
	"fmt"
	"os"
	"testing"

	"meshcache/counters"
)

// pretend has the index seem that large while do runs.
func (b *bench) pretend(used int64, do func(*volume)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	v := b.current.Load()
	v.disk.index.used.Store(used)
	do(v)
}

func TestACrowdedIndexTakesOnlyTinyBodies(t *testing.T) {
	b, small := newBench(t, 1<<30), content(1, 4000)
	b.pretend(crowdedIndex+1, func(*volume) {
		b.put("tiny", content(1, maxTiny))
		b.put("small", small)
	})
	b.restart()
	files, before := b.files(), b.Stats()
	if len(files) != 1 {
		t.Fatalf("files: %v", files)
	}
	b.expect("tiny", content(1, maxTiny))
	b.expect("small", small)
	rewrite(t, files[0], func(data []byte) []byte { data[9] ^= 1; return data })
	b.expect("small", small) // from memory
	if after := b.Stats(); after.Bytes != before.Bytes || after.Memory.Weight < 4000+maxTiny {
		t.Errorf("%+v became %+v", before, after)
	}
	b.restart()
	b.expect("small", nil)
	b.settle()
	if _, err := os.Stat(files[0]); err == nil || b.Stats().Damaged != 1 {
		t.Errorf("the damaged file is still there: %+v", b.Stats())
	}
}

func TestNamesAreBoundedHoweverSmallTheBodies(t *testing.T) {
	b := newBench(t, 1<<30)
	b.config.maxNames, b.config.Policy = 50, counters.Venue
	b.restart()
	b.put("wanted", []byte("x"))
	for i := range 300 {
		b.put(fmt.Sprint(i), nil)
		b.count("wanted", counters.Local, 1)
	}
	b.expect("wanted", []byte("x"))
	if s := b.Stats(); s.Objects != 50 || s.Evictions != 251 {
		t.Errorf("%+v", s)
	}
	if room := b.Room(); room.PerName != 1<<30/50 || room.Limit-room.Used >= 50 {
		t.Errorf("a store that is full of names has %+v", room)
	}
	b.config.maxNames = 20
	b.restart()
	if b.Sync(); b.Stats().Objects != 20 {
		t.Errorf("on a smaller machine: %+v", b.Stats())
	}
}

func TestAFullIndexShrinks(t *testing.T) {
	b := newBench(t, 1<<30)
	b.putMany(0, 300)
	b.pretend(fullIndex+1, func(v *volume) { must(t, v.checkSpace()) })
	if got := b.Stats().Objects; got != 300-pagesPerCommit {
		t.Errorf("%d objects are left", got)
	}
	b.Sync()
	b.putMany(300, 500)
	if got := b.Stats().Objects; got != 500-pagesPerCommit {
		t.Errorf("%d objects, once it has room again", got)
	}
}

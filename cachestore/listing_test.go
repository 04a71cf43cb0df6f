package cachestore

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

func (b *bench) names() (names []string) {
	for l := range b.All() {
		names = append(names, l.Name)
	}
	slices.Sort(names)
	return names
}

func TestAllListsSavedAndUnsavedNamesOnce(t *testing.T) {
	b := newBench(t, 64<<20)
	var want []string
	for i := range 700 {
		if i == 600 {
			b.restart()
		}
		want = append(want, fmt.Sprintf("name%03d", i))
		must(t, b.tryPut(want[i], "", content(1, 10), 10))
	}
	must(t, b.tryPut("name001", "", content(2, 10), 10))
	if !b.Delete("name000") || b.Delete("name000") {
		t.Error("Delete misreports whether the name was there")
	}
	if got := b.names(); !slices.Equal(got, want[1:]) {
		t.Errorf("listed %d names, want %d", len(got), len(want)-1)
	}
	for l := range b.All() {
		if l.Size != 10 || l.Meta != "meta of "+l.Name || l.Usage.Local == 0 {
			t.Fatalf("got %+v", l)
		}
	}
}

func TestDeleteWhereReachesADiskThatWasAway(t *testing.T) {
	b := newBench(t, 64<<20)
	for _, name := range []string{"a/1", "a/2", "b/1", "c/1"} {
		must(t, b.tryPut(name, "", content(1, 10), 10))
	}
	if n := b.DeleteWhere(func(name string) bool { return strings.HasPrefix(name, "a/") }); n != 2 {
		t.Errorf("deleted %d, want 2", n)
	}
	dir := b.config.Dir
	b.restart(func() {
		must(t, os.Rename(dir, dir+".away"))
		must(t, os.WriteFile(dir, nil, 0o600))
	})
	b.DeleteWhere(func(name string) bool { return strings.HasPrefix(name, "b/") })
	must(t, os.Remove(dir))
	must(t, os.Rename(dir+".away", dir))
	b.Sync()
	if got := b.names(); !slices.Equal(got, []string{"c/1"}) {
		t.Errorf("left %q, want only c/1", got)
	}
}

func TestPinsOutlastEvictionRestartAndNewVersions(t *testing.T) {
	const size = 200 << 10
	b := newBench(t, 2<<20)
	pin := func(name string) error {
		must(t, b.tryPut(name, "", content(1, size), size))
		o := b.find(name, "")
		defer o.Release()
		return o.Pin(0.25)
	}
	must(t, pin("first"))
	must(t, pin("second"))
	if pin("third") == nil {
		t.Error("pinned more than the share")
	}
	must(t, b.tryPut("first", "", content(2, size), size))
	b.restart()
	for i := range 40 {
		for range 3 {
			must(t, b.tryPut(fmt.Sprint("crowd", i), "", content(3, size), size))
		}
	}
	if got := b.names(); !slices.Contains(got, "first") || !slices.Contains(got, "second") || slices.Contains(got, "third") {
		t.Errorf("left %q", got)
	}
	if slices.ContainsFunc(b.Victims(100), func(l Listing) bool { return l.Pinned }) || len(b.Victims(2)) != 2 {
		t.Errorf("victims are %+v", b.Victims(100))
	}
}

func TestWatchHearsOfEveryNameThatComesOrGoes(t *testing.T) {
	var mu sync.Mutex
	heard := map[uint64]bool{}
	b := newBench(t, 1<<20)
	b.config.Watch = func(id uint64, held bool) {
		mu.Lock()
		defer mu.Unlock()
		if heard[id] = held; !held {
			delete(heard, id)
		}
	}
	b.restart()
	for i := range 30 {
		must(t, b.tryPut(fmt.Sprint(i), "", content(1, 100<<10), 100<<10))
	}
	b.Delete("29")
	b.restart()
	ids := slices.Collect(b.IDs())
	mu.Lock()
	defer mu.Unlock()
	if len(ids) == 0 || len(ids) > 10 || len(ids) != len(heard) || slices.ContainsFunc(ids, func(id uint64) bool { return !heard[id] }) {
		t.Errorf("holds %v, heard of %v", ids, heard)
	}
}

func TestFavouredNamesAreSparedUntilOthersAre(t *testing.T) {
	const size = 200 << 10
	b := newBench(t, 2<<20)
	flood := func() {
		for i := range 120 {
			must(t, b.tryPut(fmt.Sprint("crowd", i/3), "", content(3, size), size))
		}
	}
	must(t, b.tryPut("pick", "", content(1, size), size))
	if missing := b.Favour([]uint64{ID("pick"), ID("absent")}); !slices.Equal(missing, []uint64{ID("absent")}) {
		t.Errorf("missing: %v", missing)
	}
	flood()
	kept := slices.Contains(b.names(), "pick")
	b.Favour(nil)
	if flood(); !kept || slices.Contains(b.names(), "pick") {
		t.Errorf("kept while favoured: %t; left at the end: %q", kept, b.names())
	}
}

func TestPinnedContentOutlastsItsIndex(t *testing.T) {
	b := newBench(t, 64<<20)
	bodies := map[string][]byte{"small": content(1, 100), "large": content(2, SliceSize+5), "purged": content(3, 100), "plain": content(4, 100)}
	for name, data := range bodies {
		must(t, b.tryPut(name, "", data, int64(len(data))))
		o := b.find(name, "")
		if name != "plain" {
			must(t, o.Pin(0.5))
		}
		o.Release()
	}
	b.Delete("purged")
	b.restart(func() { must(t, os.WriteFile(filepath.Join(b.config.Dir, indexName), make([]byte, 64<<10), 0o600)) })
	b.restart()
	if got := b.names(); !slices.Equal(got, []string{"large", "small"}) || b.Stats().Pinned < SliceSize {
		t.Fatalf("left %q, with %d bytes pinned", got, b.Stats().Pinned)
	}
	for _, name := range b.names() {
		b.expect(name, bodies[name])
	}
}

func TestDeleteWhereReachesADownloadUnderWay(t *testing.T) {
	b := newBench(t, 64<<20)
	o, err := b.Create("a", "", "", SliceSize)
	must(t, err)
	defer o.Release()
	b.Sync()
	if b.DeleteWhere(func(string) bool { return true }) != 1 || !o.Removed() {
		t.Error("it was missed")
	}
}

func TestOnlyAPurgeEndsAPin(t *testing.T) {
	b, data := newBench(t, 64<<20), content(1, 100)
	pinnedWhenBack := func() bool {
		b.restart()
		b.put("a", data)
		return b.Stats().Pinned > 0
	}
	b.put("a", data)
	o := b.find("a", "")
	must(t, o.Pin(0.5))
	o.SetMeta("revalidated just as the disk went")
	o.Release()
	dir := b.config.Dir
	must(t, os.Rename(dir, dir+".away"))
	must(t, os.WriteFile(dir, nil, 0o600))
	b.Sync()
	must(t, os.Remove(dir))
	must(t, os.Rename(dir+".away", dir))
	b.Sync()
	b.expect("a", data)

	if b.Invalidate("a"); !pinnedWhenBack() || b.Stats().Damaged > 0 {
		t.Errorf("after an invalidation: %+v", b.Stats())
	}
	b.Invalidate("a")
	b.restart()
	if b.DeleteWhere(func(name string) bool { return name == "a" }); pinnedWhenBack() {
		t.Error("a purge left the pin of a name with nothing stored")
	}
}

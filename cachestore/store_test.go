package cachestore

import (
	"bytes"
	"flag"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"meshcache/counters"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "25")
	goleak.VerifyTestMain(m)
}

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

// A bench is a store that a test can stop and start.
type bench struct {
	*Store
	t      failer
	config Config
}

func newBench(t *testing.T, diskSize int64) *bench {
	b := &bench{t: t, config: Config{Dir: filepath.Join(t.TempDir(), "cache"), DiskSize: diskSize, MemorySize: 1 << 20}}
	b.start()
	t.Cleanup(func() { _ = b.Close() })
	return b
}

func (b *bench) start() {
	b.Store = Open(b.config, slog.New(slog.DiscardHandler))
	b.current.Load().background.Wait()
}

func (b *bench) restart(meanwhile ...func()) {
	b.t.Helper()
	must(b.t, b.Close())
	for _, f := range meanwhile {
		f()
	}
	b.start()
}

// crash starts again from what is on the disk now, as if Close had saved nothing.
func (b *bench) crash() {
	b.t.Helper()
	b.mu.Lock()
	index, err := os.ReadFile(b.indexPath())
	b.mu.Unlock()
	must(b.t, err)
	b.restart(func() { must(b.t, os.WriteFile(b.indexPath(), index, 0o600)) })
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func content(seed uint8, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func (b *bench) tryPut(name, variant string, data []byte, size int64) error {
	o, err := b.Create(name, variant, "meta of "+name, size)
	if err != nil {
		return err
	}
	defer o.Release()
	o.Count(counters.Local)
	w := o.NewWriter(0)
	defer w.Close()
	for len(data) > 0 {
		n, err := w.Write(data[:min(len(data), 30000)])
		if err != nil {
			return err
		}
		data = data[n:]
	}
	return w.Finish()
}

func (b *bench) put(name string, data []byte) {
	b.t.Helper()
	must(b.t, b.tryPut(name, "", data, int64(len(data))))
	b.settle()
}

func (b *bench) find(name, variant string) *Object {
	return b.Find(name, func(v, _ string) bool { return v == variant })
}

// readAll returns nil unless every byte is there.
func readAll(o *Object) []byte {
	if o == nil {
		return nil
	}
	defer o.Release()
	out := bytes.NewBuffer([]byte{})
	for int64(out.Len()) != o.Size() {
		piece, ok := o.Open(int64(out.Len()), maxObjectSize)
		if !ok {
			return nil
		}
		_, err := piece.WriteTo(out)
		piece.Close()
		if err != nil {
			return nil
		}
	}
	return out.Bytes()
}

func (b *bench) expect(name string, want []byte) {
	b.t.Helper()
	if got := readAll(b.find(name, "")); !bytes.Equal(got, want) || (got == nil) != (want == nil) {
		b.t.Fatalf("%s: got %d bytes (present: %v), want %d (%v)", name, len(got), got != nil, len(want), want != nil)
	}
}

// settle waits for the files that are written and deleted in the background.
func (b *bench) settle() { b.current.Load().catchUp(func() bool { return true }) }

func (b *bench) files() []string {
	b.settle()
	files, _ := filepath.Glob(filepath.Join(b.config.Dir, bodiesName, "*", "*"))
	return files
}

func (b *bench) count(name string, by counters.Requester, times int) {
	o := b.find(name, "")
	defer o.Release()
	for range times {
		o.Count(by)
	}
}

func eventually(t failer, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

var edgeSizes = []int{0, 1, maxInline, maxInline + 1, SliceSize - 1, SliceSize, SliceSize + 1, 2 * SliceSize}

func TestContentAndCountersSurviveRestart(t *testing.T) {
	b := newBench(t, 1<<30)
	for i, size := range edgeSizes {
		b.put(fmt.Sprint("known", i), content(1, size))
		must(t, b.tryPut(fmt.Sprint("unknown", i), "", content(2, size), UnknownSize))
	}
	_ = b.upkeep(false)
	b.count("known1", counters.Local, 2)
	b.count("known1", counters.External, 5)
	before := b.Stats()
	b.restart()
	if after := b.Stats(); after.Objects != 16 || after.Bytes != before.Bytes {
		t.Errorf("%+v became %+v", before, after)
	}
	for i, size := range edgeSizes {
		b.expect(fmt.Sprint("known", i), content(1, size))
		b.expect(fmt.Sprint("unknown", i), content(2, size))
	}
	o := b.find("known1", "")
	defer o.Release()
	if u := o.Usage(); u.Local != 3 || u.External != 5 || o.meta != "meta of known1" {
		t.Errorf("usage %+v, meta %q", u, o.meta)
	}
}

func TestHitsWriteNothingUntilTheBatch(t *testing.T) {
	b := newBench(t, 1<<30)
	b.put("a", content(1, 100))
	_ = b.upkeep(true)
	writes := func() int64 { stats := b.current.Load().disk.index.db.Stats(); return stats.TxStats.GetWrite() }
	before := writes()
	_ = b.upkeep(true)
	b.Delete("never stored")
	b.count("a", counters.Local, 1000)
	_ = b.upkeep(false)
	if writes() != before {
		t.Error("idling or hits wrote to the index")
	}
	if must(t, b.upkeep(true)); writes() == before {
		t.Error("the batch wrote nothing")
	}
}

func TestOnlyWholeSlicesAreKept(t *testing.T) {
	b, data := newBench(t, 1<<30), content(1, 5*SliceSize)
	o, err := b.Create("a", "", "", int64(len(data)))
	must(t, err)
	w := o.NewWriter(2 * SliceSize)
	_, err = w.Write(data[2*SliceSize : 3*SliceSize+10])
	must(t, err)
	if start, _ := o.Gap(2*SliceSize, o.Size()); start != 3*SliceSize+10 {
		t.Errorf("readable up to %d while writing", start)
	}
	w.Close()
	o.Release()
	b.restart()

	o = b.find("a", "")
	for from, want := range map[int64][2]int64{5: {5, 2 * SliceSize}, 2 * SliceSize: {3 * SliceSize, 5 * SliceSize}} {
		if start, end := o.Gap(from, o.Size()); [2]int64{start, end} != want {
			t.Errorf("gap from %d is [%d, %d), want %v", from, start, end, want)
		}
	}
	w = o.NewWriter(0)
	_, err = w.Write(data)
	must(t, err)
	if _, err := w.Write([]byte{0}); err == nil {
		t.Error("wrote past the end")
	}
	w.Close()
	o.Release()
	b.expect("a", data)
}

func TestUnfinishedBodyOfUnknownSizeGoes(t *testing.T) {
	b := newBench(t, 1<<30)
	o, err := b.Create("a", "", "", UnknownSize)
	must(t, err)
	w := o.NewWriter(0)
	_, err = w.Write(content(1, SliceSize+5))
	must(t, err)
	w.Close()
	o.Release()
	if b.find("a", "") != nil || len(b.files()) > 0 || b.Stats().Bytes != 0 {
		t.Errorf("left %v, %+v", b.files(), b.Stats())
	}
}

func TestReaderKeepsItsVersion(t *testing.T) {
	b := newBench(t, 1<<30)
	b.put("a", content(1, 2*SliceSize))
	old := b.find("a", "")
	b.put("a", content(2, SliceSize))
	b.current.Load().sweep()
	if !bytes.Equal(readAll(old), content(1, 2*SliceSize)) {
		t.Error("the old version changed under its reader")
	}
	b.expect("a", content(2, SliceSize))
	if files := b.files(); len(files) != 1 {
		t.Errorf("files: %v", files)
	}
}

func TestVariantsAreBoundedAndDeletedTogether(t *testing.T) {
	b := newBench(t, 1<<30)
	for i := range maxVariants + 1 {
		must(t, b.tryPut("a", fmt.Sprint(i), []byte{byte(i)}, 1))
	}
	b.restart()
	if b.find("a", "0") != nil || !bytes.Equal(readAll(b.find("a", "1")), []byte{1}) {
		t.Error("want exactly the oldest variant gone")
	}
	if b.Delete("a"); b.Find("a", func(_, _ string) bool { return true }) != nil {
		t.Error("a variant outlived Delete")
	}
}

func TestEvictionFollowsThePolicy(t *testing.T) {
	for policy, victim := range map[counters.Policy]string{counters.LocalExternal: "shared", counters.LRU: "old", counters.LFU: "rare"} {
		b, data := newBench(t, 3*SliceSize+SliceSize/2), content(1, SliceSize)
		b.config.Policy = policy
		for _, name := range []string{"old", "rare", "shared"} {
			b.put(name, data)
		}
		b.count("old", counters.Local, 9)
		b.count("rare", counters.Local, 1)
		b.count("shared", counters.External, 20)
		b.restart()
		b.put("new", data)
		for _, name := range []string{"old", "rare", "shared", "new"} {
			if present := readAll(b.find(name, "")) != nil; present == (name == victim) {
				t.Errorf("%v: %s present = %v", policy, name, present)
			}
		}
		if len(b.files()) != 3 {
			t.Errorf("%v: files %v", policy, b.files())
		}
	}
}

func TestOversizeBodyDoesNotEmptyTheCache(t *testing.T) {
	b := newBench(t, 8*SliceSize)
	b.put("kept", content(1, 5*SliceSize))
	if err := b.tryPut("huge", "", content(2, 9*SliceSize), 9*SliceSize); err == nil {
		t.Error("stored more than the disk holds")
	}
	b.expect("kept", content(1, 5*SliceSize))
}

func TestConfigureShrinksAndMoves(t *testing.T) {
	b := newBench(t, 1<<30)
	for i := range 100 {
		b.put(fmt.Sprint(i), content(1, maxInline))
	}
	b.config.DiskSize, b.config.MemorySize = 1<<20, 100<<10
	b.Configure(b.config)
	_ = b.upkeep(false)
	if s := b.Stats(); s.Bytes > 1<<20 || s.Objects == 0 || s.Memory.Weight > 100<<10 || len(b.current.Load().live) > 100 {
		t.Errorf("%+v", s)
	}
	first := b.config
	b.config.Dir = t.TempDir()
	b.Configure(b.config)
	b.expect("99", nil)
	b.Configure(first)
	b.expect("99", content(1, maxInline))
}

func TestStoreMatchesAMap(t *testing.T) {
	root := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		dir, err := os.MkdirTemp(root, "")
		must(t, err)
		b := &bench{t: t, config: Config{Dir: dir, DiskSize: 1 << 30, MemorySize: 40 << 10}}
		b.start()
		defer func() { _ = b.Close() }()
		model, names := map[string][]byte{}, rapid.SampledFrom([]string{"a", "b", "c", "d"})
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				name := names.Draw(t, "name")
				model[name] = content(rapid.Uint8().Draw(t, "seed"), rapid.SampledFrom(edgeSizes[:4]).Draw(t, "size"))
				b.put(name, model[name])
			},
			"delete":  func(t *rapid.T) { name := names.Draw(t, "name"); b.Delete(name); delete(model, name) },
			"commit":  func(t *rapid.T) { must(t, b.upkeep(true)) },
			"sync":    func(*rapid.T) { b.Sync() },
			"restart": func(*rapid.T) { b.restart() },
			"crash":   func(*rapid.T) { b.Sync(); b.crash() },
			"": func(t *rapid.T) {
				name := names.Draw(t, "name")
				b.expect(name, model[name])
				if got := b.Stats().Objects; got != len(model) {
					t.Fatalf("%d objects, want %d", got, len(model))
				}
				var listed []string
				for l := range b.All() {
					listed = append(listed, l.Name)
				}
				if slices.Sort(listed); !slices.Equal(listed, slices.Sorted(maps.Keys(model))) {
					t.Fatalf("listed %v", listed)
				}
			},
		})
	})
}

func TestConcurrentUseLeavesNoWrongByteOrStrayFile(t *testing.T) {
	b := newBench(t, 2<<20)
	b.config.MemorySize = 30 << 10
	b.Configure(b.config)
	var workers sync.WaitGroup
	for worker := range uint64(6) {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(worker, 0))
			for range 300 {
				n := random.IntN(40)
				name, data := fmt.Sprint(n), content(uint8(n), n*4000)
				switch random.IntN(10) {
				case 0:
					b.Delete(name)
				case 1:
					b.wakeUp()
				case 2, 3, 4:
					_ = b.tryPut(name, "", data, int64(len(data)))
				default:
					if got := readAll(b.find(name, "")); got != nil && !bytes.Equal(got, data) {
						t.Errorf("%s has wrong bytes", name)
					}
				}
			}
		})
	}
	workers.Wait()
	files, before := len(b.files()), b.Stats()
	b.restart()
	if after := b.Stats(); len(b.files()) != files || after.Bytes != before.Bytes || before.Damaged > 0 || before.Evictions == 0 {
		t.Errorf("%d files and %+v became %d and %+v", files, before, len(b.files()), after)
	}
}

package listing

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"log/slog"
	"net/url"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"meshcache/agent/internal/api"
	"meshcache/cachestore"
	"meshcache/counters"
	"meshcache/proxy"
)

func init() { _ = flag.Set("rapid.seed", "1") } // the command line can still choose another

// describe reads a meta that is an age in seconds.
func describe(meta string) (proxy.Description, bool) {
	age, err := strconv.Atoi(strings.TrimSpace(meta))
	return proxy.Description{Status: 200, Age: time.Duration(age) * time.Second}, err == nil
}

func parse(text string) (Query, error) {
	parameters, _ := url.ParseQuery(text)
	return ParseQuery(parameters)
}

func TestAgainstSortingEverything(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			small  = rapid.IntRange(0, 5)
			sort   = rapid.SampledFrom([]string{"url", "size", "age", "local", "external"}).Draw(t, "sort")
			sign   = rapid.SampledFrom([]int{1, -1}).Draw(t, "sign")
			limit  = rapid.IntRange(1, 12).Draw(t, "limit")
			word   = rapid.SampledFrom([]string{"", "1", "nothing"}).Draw(t, "word")
			all    []cachestore.Listing
			want   []string
			values = map[string]int{}
		)
		for _, n := range rapid.SliceOfDistinct(rapid.IntRange(100, 999), rapid.ID).Draw(t, "names") {
			name := fmt.Sprint("http://expo.example/", n)
			v := map[string]int{"url": n, "size": small.Draw(t, "size"), "age": small.Draw(t, "age"), "local": small.Draw(t, "local"), "external": small.Draw(t, "external")}
			all = append(all, cachestore.Listing{
				Name: name, Meta: fmt.Sprint(v["age"]), Size: int64(v["size"]),
				Usage: counters.Usage{Local: uint32(v["local"]), External: uint32(v["external"]), Size: 10},
			})
			if values[name] = v[sort]; strings.Contains(name, word) {
				want = append(want, name)
			}
		}
		slices.SortFunc(want, func(a, b string) int { return cmp.Or(sign*(values[a]-values[b]), strings.Compare(a, b)) })

		q, _ := parse(fmt.Sprintf("q=%s&sort=%s&order=%s&limit=%d", word, sort, map[int]string{1: "asc", -1: "desc"}[sign], limit))
		found, err := Search(context.Background(), q, slices.Values(all), describe)
		same := slices.EqualFunc(found.Objects, want[:min(len(want), limit)], func(o api.Object, name string) bool { return o.URL == name && o.Status == 200 })
		if err != nil || !same || found.Matched != len(want) || found.Bytes != 10*int64(len(want)) {
			t.Fatalf("got %+v, %v; want the first of %v", found, err, want)
		}
	})
}

func TestSearchWords(t *testing.T) {
	for search, want := range map[string]bool{"": true, "HALL": true, "png expo": true, "café": true, "caf%c3": true, "expo jpg": false, "h.ll": false} {
		q, _ := ParseQuery(url.Values{"q": {search}})
		if got := q.matches("http://expo.example/Hall/CAF%C3%A9.png"); got != want {
			t.Errorf("%q matches: %v", search, got)
		}
	}
}

func TestBadQueriesNameTheParameter(t *testing.T) {
	for _, text := range []string{"sort=colour", "order=up", "limit=0", "limit=501", "limit=ten", "q=" + strings.Repeat("x", maxSearch+1)} {
		name, _, _ := strings.Cut(text, "=")
		if _, err := parse(text); err == nil || !strings.HasPrefix(err.Error(), name+" is") {
			t.Errorf("%.20s: %v", text, err)
		}
	}
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestMemoryDoesNotGrowWithTheStore(t *testing.T) {
	const objects = 100_000
	before, held := liveHeap(), int64(0)
	rising := func(yield func(cachestore.Listing) bool) { // each displaces another
		for n := range objects {
			yield(cachestore.Listing{Name: "http://expo.example/" + strconv.Itoa(n), Size: int64(n)})
		}
		held = liveHeap() - before
	}
	q, _ := parse("")
	found, _ := Search(t.Context(), q, rising, describe)
	if found.Matched != objects || found.Objects[0].Size != objects-1 || held > 256<<10 {
		t.Errorf("matched %d, with %+v first, and held %d bytes", found.Matched, found.Objects[0], held)
	}
}

func TestSearchStopsWhenTheCallerLeaves(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	endless := func(yield func(cachestore.Listing) bool) {
		for yield(cachestore.Listing{}) {
			cancel()
		}
	}
	q, _ := parse("")
	if _, err := Search(ctx, q, endless, describe); err == nil {
		t.Error("no error")
	}
}

// BenchmarkSearch has a real store of 100,000 objects, and a bare walk as its peer.
func BenchmarkSearch(b *testing.B) {
	store := cachestore.Open(cachestore.Config{Dir: b.TempDir(), DiskSize: 4 << 30, MemorySize: 16 << 20}, slog.New(slog.DiscardHandler))
	defer store.Close()
	for n := 0; store.Stats().Objects < 100_000; n++ {
		body := make([]byte, 1+n%200)
		if o, err := store.Create(fmt.Sprintf("http://expo.example/stands/%d/photo.jpg", n), "", fmt.Sprintf("%200d", n), int64(len(body))); err == nil {
			w := o.NewWriter(0)
			_, _ = w.Write(body)
			w.Close()
			o.Release()
		}
	}
	b.Run("walk", func(b *testing.B) {
		for b.Loop() {
			for l := range store.All() {
				_ = l
			}
		}
	})
	for _, text := range []string{"sort=size", "q=stands/77+photo"} {
		b.Run(text, func(b *testing.B) {
			q, _ := parse(text)
			for b.Loop() {
				if found, _ := Search(b.Context(), q, store.All(), describe); len(found.Objects) != q.Limit {
					b.Fatalf("found %d", len(found.Objects))
				}
			}
		})
	}
}

func FuzzQuery(f *testing.F) {
	f.Add("q=caf%C3%A9+menu&sort=age&order=asc&limit=2", "http://a/caf%C3%A9%20menu")
	f.Fuzz(func(t *testing.T, text, name string) {
		q, err := parse(text)
		if err != nil {
			return
		}
		found, err := Search(t.Context(), q, slices.Values([]cachestore.Listing{{Name: name}, {Name: name + "2"}, {Name: "%"}}), describe)
		if err != nil || q.Limit > maxLimit || len(found.Objects) != min(found.Matched, q.Limit) {
			t.Fatalf("%+v found %+v, %v", q, found, err)
		}
	})
}

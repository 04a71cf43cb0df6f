package tastes

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
)

var genres = []string{"games", "linux", "windows"}

// fans has 40, 20 and 10 visitors of the three genres, who all read the news too.
func fans() *History {
	h, random := NewHistory(10_000, 100), rand.New(rand.NewPCG(1, 1))
	for genre, name := range genres {
		for i := range uint64(40 >> genre) {
			visitor := uint64(genre)*100 + i
			for n := range uint64(5) {
				h.Observe(visitor, uint64(genre+1)*1000+20*n+random.Uint64N(20), 10, name)
				h.Observe(visitor, 5000+n, 10, "news")
			}
			h.Observe(visitor, 6000+visitor, 10, genres[random.IntN(3)])
		}
	}
	return h
}

func summary(p *Plan) (s string) {
	for _, g := range p.Groups {
		s += fmt.Sprintf("%s: %d visitors, %d picks; ", g.Likes[0], g.Visitors, len(g.Picks))
	}
	return s + strings.Join(p.Common, ",")
}

func TestFindsTheGroupsAndSharesByViews(t *testing.T) {
	for seed := range uint64(5) {
		got := summary(fans().Plan(Options{Budget: 140, Seed: seed}))
		if want := "games: 40 visitors, 8 picks; linux: 20 visitors, 4 picks; windows: 10 visitors, 2 picks; news"; got != want {
			t.Errorf("seed %d: got %s\nwant %s", seed, got, want)
		}
	}
}

func TestWhatHalfHaveSeenComesFirst(t *testing.T) {
	h := NewHistory(100, 100)
	for _, views := range []uint64{10, 1, 5, 7, 4} {
		for visitor := range views {
			h.Observe(visitor, views, 1)
			h.Observe(visitor, views, 1) // not another view
		}
	}
	p := h.Plan(Options{Budget: 4})
	if want := []Pick{{5, 1}, {4, 1}, {7, 1}, {1, 1}}; len(p.Groups) != 1 || !slices.Equal(p.Groups[0].Picks, want) {
		t.Fatalf("got %+v, want the picks %v", p.Groups[0], want)
	}
	if !p.Credit(5) || p.Credit(10) || p.Groups[0].Hits() != 1 {
		t.Errorf("%d hits, want 1", p.Groups[0].Hits())
	}
}

func TestPicksAreDistinctAndFillTheBudget(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for range 100 {
		h, sizes := NewHistory(1+random.IntN(200), 1+random.IntN(30)), map[uint64]int64{}
		for range random.IntN(300) {
			object := random.Uint64N(80)
			h.Observe(random.Uint64N(20), object, int64(1+object*object%50), genres[:object%4]...)
		}
		for _, v := range h.views {
			sizes[v.object] = v.size
		}
		left := random.Int64N(1500)
		for _, g := range h.Plan(Options{Budget: left, Groups: random.IntN(20)}).Groups {
			for _, pick := range g.Picks {
				if left -= pick.Size; left < 0 || sizes[pick.Object] != pick.Size {
					t.Fatalf("%v is over the budget, picked twice or unknown", pick)
				}
				delete(sizes, pick.Object)
			}
		}
		for object, size := range sizes {
			if size <= left {
				t.Fatalf("object %d of size %d would fit in the %d left", object, size, left)
			}
		}
	}
}

func TestHistoryIsBoundedUnderConcurrentUse(t *testing.T) {
	h := NewHistory(100, 10)
	var users sync.WaitGroup
	users.Go(func() { h.Plan(Options{Budget: 10}) })
	for user := range uint64(2) {
		users.Go(func() {
			for i := range uint64(1000) {
				h.Observe(2*i+user, i, 1, fmt.Sprint(i))
			}
		})
	}
	users.Wait()
	for object := range uint64(1000) {
		h.Observe(1<<40, object, 1)
	}
	if got := fmt.Sprint(len(h.views), len(h.seen), len(h.byVisitor), len(h.categories), h.byVisitor[1<<40]); got != "100 100 91 64 10" {
		t.Errorf("views, pairs, visitors, categories and the greedy visitor's views: %s", got)
	}
}

func BenchmarkPlan(b *testing.B) {
	h, random := NewHistory(16384, 256), rand.New(rand.NewPCG(1, 1))
	for range 16384 {
		object := random.Uint64N(5000)
		h.Observe(random.Uint64N(1000), object, 1, fmt.Sprint(object%12))
	}
	for b.Loop() {
		h.Plan(Options{Budget: 500})
	}
}

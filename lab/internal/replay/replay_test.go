package replay

import (
	"maps"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"meshcache/lab/internal/trace"
)

func TestTextbookSequences(t *testing.T) {
	for _, c := range []struct{ policy, requests, want string }{
		{"lru", "abcadbac", "...a..a."},
		{"lfu", "aabcdeab", ".a....a."},
		{"clock", "abcadefa", "...a...."}, // the hand comes round to a again
		{"sieve", "abcadefa", "...a...a"}, // it stays among the newcomers
	} {
		cache, got := newCache(c.policy, 3), []byte(c.requests)
		for i, object := range c.requests {
			if !cache.request(object, 1) {
				got[i] = '.'
			}
		}
		if string(got) != c.want {
			t.Errorf("%s on %s hits %s, want %s", c.policy, c.requests, got, c.want)
		}
	}
}

// exhaustive tries every choice of what to keep after every request.
func exhaustive(requests []int32, capacity int64, weights, values []int64) float64 {
	earned := map[uint]float64{0: 0} // by the set that is held
	for _, object := range requests {
		next := map[uint]float64{}
		for held, sum := range earned {
			sum += float64(int64(held>>object&1) * values[object])
			for kept := range uint(1) << len(weights) {
				var weight int64
				for rest := kept; rest != 0; rest &= rest - 1 {
					weight += weights[bits.TrailingZeros(rest)]
				}
				if kept&^(held|1<<object) == 0 && weight <= capacity {
					next[kept] = max(next[kept], sum)
				}
			}
		}
		earned = next
	}
	return slices.Max(slices.Collect(maps.Values(earned)))
}

func TestOptimalAgainstExhaustiveSearch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	ones, sizes := []int64{1, 1, 1, 1, 1}, []int64{1, 2, 3, 5, 9}
	for range 50 {
		requests := trace.Generate(5, 25, func(int) int { return random.IntN(5) }).Requests
		f, capacity := newForesight(requests, 5), 1+random.Int64N(3)
		if got, want := f.best(capacity, ones, ones), exhaustive(requests, capacity, ones, ones); got != want {
			t.Fatalf("%v in %d entries: %v hits, want %v", requests, capacity, got, want)
		}
		for _, values := range [][]int64{ones, sizes} {
			if bound, best := f.best(3*capacity, sizes, values), exhaustive(requests, 3*capacity, sizes, values); bound < best-1e-9 {
				t.Fatalf("%v in %d bytes: the bound %v is below the best, %v", requests, 3*capacity, bound, best)
			}
		}
	}
}

func TestNoPolicyBeatsTheOptimum(t *testing.T) {
	tr, _ := Config{Synthetic: "zipf", Keys: 100}.load()
	tr.Sized = true
	for i := range tr.Sizes {
		tr.Sizes[i] = int64(1 + i*i%97)
	}
	for _, inBytes := range []bool{false, true} {
		b := newBench(tr, inBytes)
		best := b.measure(optimal, 80)
		for _, policy := range allPolicies {
			for i, got := range b.measure(policy, 80)[:2] {
				if got.Mean <= 0 || got.Mean > best[i].Mean {
					t.Errorf("%s, in bytes %v: score %d is %.3f, the optimum %.3f", policy, inBytes, i, got.Mean, best[i].Mean)
				}
			}
		}
	}
}

func TestCUSHOnLoops(t *testing.T) {
	const size = 200
	for _, length := range []int{300, 400, 600, 1000} {
		tr, _ := Config{Synthetic: "loop", Keys: length}.load()
		got := newBench(tr, false).measure("cush", size)
		if hits, steps := got[0].Mean, got[1].Mean; hits < 0.8*size/float64(length) || steps >= 3 {
			t.Errorf("loop of %d: hit ratio %.3f at %.2f steps a miss", length, hits, steps)
		}
	}
}

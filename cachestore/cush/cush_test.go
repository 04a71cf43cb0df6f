package cush

import (
	"flag"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	os.Exit(m.Run())
}

func replay(c *Cache[int], keys []uint64) (hitRatio float64) {
	before := c.Stats().Hits
	for _, key := range keys {
		if _, ok := c.Get(key); !ok {
			c.Put(key, 0, 1)
		}
	}
	return float64(c.Stats().Hits-before) / float64(len(keys))
}

func sequence(first, n int) (keys []uint64) {
	for i := range n {
		keys = append(keys, uint64(first+i))
	}
	return keys
}

func TestLoopsHitWhereLRUCannot(t *testing.T) {
	for _, size := range []int{100, 500, 2000} {
		for _, factor := range []float64{1.5, 2, 3, 5} {
			c := New[int](int64(size), nil)
			ratio := replay(c, slices.Repeat(sequence(0, int(factor*float64(size))), 40))
			steps := float64(c.Stats().HandSteps) / float64(c.Stats().Misses)
			if ratio < 0.8/factor || steps >= 3 {
				t.Errorf("size %d, loop of %v times that: hit ratio %.2f, %.1f steps a miss", size, factor, ratio, steps)
			}
		}
	}
}

func TestScanSparesTheWorkingSet(t *testing.T) {
	c := New[int](100, nil)
	replay(c, slices.Repeat(sequence(0, 60), 3))
	replay(c, sequence(1000, 5000))
	if ratio := replay(c, sequence(0, 60)); ratio != 1 {
		t.Errorf("%.2f of the working set is left", ratio)
	}
}

func TestNewWorkingSetTakesOver(t *testing.T) {
	c := New[int](100, nil)
	replay(c, slices.Repeat(sequence(0, 100), 5))
	replay(c, slices.Repeat(sequence(1000, 70), 5))
	if ratio := replay(c, sequence(1000, 70)); ratio < 0.95 {
		t.Errorf("hit ratio %.2f on the new working set", ratio)
	}
}

func TestBeatsLRUOnZipf(t *testing.T) {
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 5, 20000)
	keys := make([]uint64, 100000)
	var lru []uint64
	lruHits := 0.0
	for i := range keys {
		keys[i] = zipf.Uint64()
		if at := slices.Index(lru, keys[i]); at >= 0 {
			lru = slices.Delete(lru, at, at+1)
			lruHits++
		}
		lru = append(lru[max(len(lru)-299, 0):], keys[i])
	}
	if got, lru := replay(New[int](300, nil), keys), lruHits/float64(len(keys)); got < lru+0.05 {
		t.Errorf("hit ratio %.3f, LRU has %.3f", got, lru)
	}
}

func TestWeightIsBoundedAndEvictionsAreReported(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		held, capacity := map[uint64]int64{}, int64(100)
		c := New(capacity, func(key uint64) { delete(held, key) })
		keys := rapid.Uint64Range(0, 25)
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				key, weight := keys.Draw(t, "key"), rapid.Int64Range(0, 110).Draw(t, "weight")
				delete(held, key)
				if c.Put(key, key, weight) {
					held[key] = weight
				}
			},
			"get": func(t *rapid.T) {
				key := keys.Draw(t, "key")
				_, want := held[key]
				if value, ok := c.Get(key); ok != want || ok && value != key {
					t.Fatalf("Get(%d) = %d, %v", key, value, ok)
				}
			},
			"remove": func(t *rapid.T) { key := keys.Draw(t, "key"); c.Remove(key); delete(held, key) },
			"resize": func(t *rapid.T) { capacity = rapid.Int64Range(0, 200).Draw(t, "cap"); c.SetCapacity(capacity) },
			"": func(t *rapid.T) {
				var sum int64
				for _, weight := range held {
					sum += weight
				}
				if s := c.Stats(); s.Weight != sum || sum > capacity || s.Hot+s.Cold != len(held) {
					t.Fatalf("%+v, want %d entries of weight %d within %d", s, len(held), sum, capacity)
				}
			},
		})
	})
}

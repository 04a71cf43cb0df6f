package replay

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// The models follow the papers' listings with slices and linear searches, for
// objects of one size. A line holds keys, the oldest first.
type line []int32

func (l *line) push(key int32)     { *l = append(*l, key) }
func (l *line) has(key int32) bool { return slices.Contains(*l, key) }

func (l *line) pop() int32 {
	key := (*l)[0]
	*l = (*l)[1:]
	return key
}

func (l *line) drop(key int32) bool {
	before := len(*l)
	*l = slices.DeleteFunc(*l, func(other int32) bool { return other == key })
	return len(*l) < before
}

type model func(key int32) (hit bool)

func naiveARC(c int) model {
	var t1, t2, b1, b2 line
	var p float64
	replace := func(inB2 bool) {
		if n := float64(len(t1)); n > 0 && (n > p || inB2 && n == p) {
			b1.push(t1.pop())
		} else {
			b2.push(t2.pop())
		}
	}
	return func(x int32) bool {
		all, n1, n2 := len(t1)+len(t2)+len(b1)+len(b2), float64(len(b1)), float64(len(b2))
		switch {
		case t1.drop(x) || t2.drop(x):
			t2.push(x)
			return true
		case b1.drop(x):
			p = min(p+max(n2/n1, 1), float64(c))
			replace(false)
			t2.push(x)
			return false
		case b2.drop(x):
			p = max(p-max(n1/n2, 1), 0)
			replace(true)
			t2.push(x)
			return false
		case len(t1) == c:
			t1.pop()
		case len(t1)+len(b1) == c:
			b1.pop()
			replace(false)
		case all >= c:
			if all == 2*c {
				b2.pop()
			}
			replace(false)
		}
		t1.push(x)
		return false
	}
}

func naiveS3FIFO(c int) model {
	var small, main, ghosts line
	hits, tenth := map[int32]int{}, max(c/10, 1)
	return func(x int32) bool {
		if small.has(x) || main.has(x) {
			hits[x] = min(hits[x]+1, 3)
			return true
		}
		returned := ghosts.drop(x)
		for len(small)+len(main) == c {
			switch fromSmall := len(small) >= tenth; {
			case fromSmall && hits[small[0]] > 0:
				hits[small[0]] = 0
				main.push(small.pop())
			case fromSmall:
				ghosts.push(small.pop())
				ghosts = ghosts[max(len(ghosts)-(c-tenth), 0):]
			case hits[main[0]] > 0:
				hits[main[0]]--
				main.push(main.pop())
			default:
				main.pop()
			}
		}
		if returned {
			main.push(x)
		} else {
			small.push(x)
		}
		return false
	}
}

func naiveTinyLFU(c int) model {
	var window, probation, protected line
	var counts [modelKeys]int
	sample, inWindow := 0, max(c/100, 1)
	return func(x int32) bool {
		counts[x] = min(counts[x]+1, 15)
		if sample++; sample > 10*(len(window)+len(probation)+len(protected)) {
			sample /= 2
			for key := range counts {
				counts[key] /= 2
			}
		}
		if probation.drop(x) || protected.drop(x) {
			if protected.push(x); len(protected) > (c-inWindow)*4/5 {
				probation.push(protected.pop())
			}
			return true
		}
		hit := window.drop(x)
		if window.push(x); len(window) > inWindow {
			switch candidate := window.pop(); {
			case len(probation)+len(protected) < c-inWindow:
				probation.push(candidate)
			case len(probation) > 0 && counts[candidate] > counts[probation[0]]:
				probation.pop()
				probation.push(candidate)
			}
		}
		return hit
	}
}

func naiveGDSF(c int, weight func(int32) int64) model {
	var held line
	var requests, priority [modelKeys]float64
	var clock float64
	return func(x int32) bool {
		hit := held.drop(x)
		if !hit {
			requests[x] = 0
		}
		for weight(x) <= int64(c) {
			used, least := weight(x), 0
			for i, key := range held {
				if used += weight(key); priority[key] < priority[held[least]] {
					least = i
				}
			}
			if used <= int64(c) {
				requests[x]++
				priority[x] = clock + requests[x]/float64(weight(x))
				held.push(x)
				break
			}
			clock = priority[held[least]]
			held.drop(held[least])
		}
		return hit
	}
}

const modelKeys = 600

func TestBaselinesMatchNaiveModels(t *testing.T) {
	one, varied := func(int32) int64 { return 1 }, func(key int32) int64 { return int64(1 + key*key%11) }
	for _, size := range []int{1, 2, 7, 30, 210} {
		for _, c := range []struct {
			policy string
			weight func(int32) int64
			model
		}{
			{"arc", one, naiveARC(size)}, {"s3-fifo", one, naiveS3FIFO(size)}, {"w-tinylfu", one, naiveTinyLFU(size)},
			{"gdsf", one, naiveGDSF(size, one)}, {"gdsf", varied, naiveGDSF(size, varied)},
		} {
			cache, random := newCache(c.policy, int64(size)), rand.New(rand.NewPCG(1, uint64(size)))
			for i := range 6000 {
				key := int32((i/1000*size + random.IntN(1+random.IntN(4*size))) % modelKeys)
				if got, want := cache.request(key, c.weight(key)), c.model(key); got != want {
					t.Fatalf("%s of %d, request %d: hit is %v, and %v in the model", c.policy, size, i, got, want)
				}
			}
		}
	}
}

// Whatever a policy holds is a hit at once, so asking a copy of it for each key
// in turn adds up its contents.
func TestBaselinesStayWithinTheirBytes(t *testing.T) {
	const capacity, keys = 100, 40
	weight := func(key int32) int64 { return int64(1 + key*key%23*key%130) }
	for _, policy := range []string{"arc", "s3-fifo", "w-tinylfu", "gdsf"} {
		var held int64
		for probe := range int32(keys) {
			cache, random := newCache(policy, capacity), rand.New(rand.NewPCG(1, 1))
			for range 500 {
				key := random.Int32N(1 + random.Int32N(keys))
				cache.request(key, weight(key))
			}
			if cache.request(probe, weight(probe)) {
				held += weight(probe)
			}
		}
		if held == 0 || held > capacity {
			t.Errorf("%s holds %d bytes of %d", policy, held, capacity)
		}
	}
}

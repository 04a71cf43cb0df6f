package replay

import (
	"cmp"
	"container/heap"
	"slices"
)

// A foresight knows a whole trace, and from it the most that any policy could hit.
type foresight struct {
	requests []int32
	next     []int32 // position of the next request for the same object, or 0
}

func newForesight(requests []int32, objects int) foresight {
	f := foresight{requests, make([]int32, len(requests))}
	upcoming := make([]int32, objects)
	for i, object := range slices.Backward(requests) {
		f.next[i], upcoming[object] = upcoming[object], int32(i)
	}
	return f
}

// best returns the greatest sum of values that hits can earn. It is exact when
// all weights and values are 1. Otherwise the problem is NP-hard, and this is
// an upper bound.
func (f foresight) best(capacity int64, weights, values []int64) float64 {
	if slices.Equal(weights, values) {
		return f.belady(capacity, weights)
	}
	return f.knapsack(capacity, weights, values)
}

// belady drops what is needed last, newcomers included. It may keep a part of
// an object, which is what makes it optimal for bytes.
func (f foresight) belady(capacity int64, weights []int64) (hits float64) {
	held := make([]int64, len(weights))
	var due latestFirst // positions that have passed sink to the bottom and stay
	free := capacity
	for i, object := range f.requests {
		hits += float64(held[object])
		free, held[object] = free+held[object], 0
		if f.next[i] == 0 || weights[object] > capacity {
			continue
		}
		free, held[object] = free-weights[object], weights[object]
		heap.Push(&due, f.next[i])
		for free < 0 {
			victim := f.requests[due[0]]
			cut := min(held[victim], -free)
			if free, held[victim] = free+cut, held[victim]-cut; held[victim] == 0 {
				heap.Pop(&due)
			}
		}
	}
	return hits
}

// knapsack is PFOO-L of Berger, Beckmann and Harchol-Balter: a hit costs its
// weight for the time since the last request, and only the cache's mean
// occupancy is held to the capacity.
func (f foresight) knapsack(capacity int64, weights, values []int64) (hits float64) {
	type reuse struct{ price, value float64 } // price is for each unit of value
	var reuses []reuse
	for i, object := range f.requests {
		if f.next[i] != 0 && weights[object] <= capacity {
			value := float64(values[object])
			reuses = append(reuses, reuse{float64(weights[object]) * float64(int(f.next[i])-i) / value, value})
		}
	}
	slices.SortFunc(reuses, func(a, b reuse) int { return cmp.Compare(a.price, b.price) })
	budget := float64(capacity) * float64(len(f.requests))
	for _, r := range reuses {
		if r.price*r.value > budget {
			return hits + budget/r.price
		}
		hits, budget = hits+r.value, budget-r.price*r.value
	}
	return hits
}

type latestFirst []int32

func (h latestFirst) Len() int           { return len(h) }
func (h latestFirst) Less(i, j int) bool { return h[i] > h[j] }
func (h latestFirst) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *latestFirst) Push(x any)        { *h = append(*h, x.(int32)) }
func (h *latestFirst) Pop() any          { *h = (*h)[:len(*h)-1]; return nil }

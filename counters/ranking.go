package counters

import (
	"iter"
	"math"
)

// A Ranking holds the usage of every cached object in eviction order. Changes
// cost O(log n). It is not safe for concurrent use.
type Ranking struct {
	policy    Policy
	requests  uint64
	inflation uint64
	bytes     int64
	venue     venue

	// Nothing below holds a pointer, so the collector never scans it.
	slots        []slot
	index        index
	lastVisitors []visitorTag // beside slots, where they would cost 8 bytes each
	heap         []int32      // into slots; a binary min-heap
}

type slot struct {
	Usage
	id       uint64
	position int32  // in heap
	merit    uint32 // what Venue adds to the worth; 0 under other policies
}

// NewRanking returns an empty ranking.
func NewRanking(policy Policy) *Ranking {
	return &Ranking{policy: policy, index: newIndex(), venue: venue{tuning: DefaultTuning()}}
}

// SetPolicy reorders the objects; their usage is kept.
func (r *Ranking) SetPolicy(policy Policy) {
	if policy == r.policy {
		return
	}
	r.policy = policy
	r.reorder()
}

func (r *Ranking) reorder() {
	for i := range r.slots {
		r.appraise(&r.slots[i], 0)
	}
	for i := len(r.heap)/2 - 1; i >= 0; i-- {
		r.down(i)
	}
}

// Len returns the number of objects.
func (r *Ranking) Len() int { return len(r.slots) }

// Bytes returns the sum of their sizes.
func (r *Ranking) Bytes() int64 { return r.bytes }

// Usage returns what is known of an object.
func (r *Ranking) Usage(id uint64) (Usage, bool) {
	i, ok := r.index.find(r.slots, id)
	if !ok {
		return Usage{}, false
	}
	return r.slots[i].Usage, true
}

// Add enters an object, with the zero Usage if it is new or with one saved
// earlier. An object that is already ranked stays as it is.
func (r *Ranking) Add(id uint64, u Usage) {
	if _, ok := r.index.find(r.slots, id); ok {
		return
	}
	r.requests = max(r.requests, u.Last)
	r.inflation = max(r.inflation, u.Inflation)
	r.bytes += u.Size
	i := int32(len(r.slots))
	r.slots = append(r.slots, slot{Usage: u, id: id, position: i})
	r.heap, r.lastVisitors = append(r.heap, i), append(r.lastVisitors, 0)
	r.index.add(r.slots)
	r.appraise(&r.slots[i], 0)
	r.up(int(i))
}

// Count records one request for a ranked object.
func (r *Ranking) Count(id uint64, by Requester) { r.count(id, by, 0, false) }

// CountVisitor is Count for a [Local] request whose visitor is known, by a
// salted hash. Under Venue a visitor's repeats add no heat and age nothing, so
// nobody can, alone, pin an object or flush what others want.
func (r *Ranking) CountVisitor(id, visitor uint64) {
	r.count(id, Local, tagOf(visitor), r.policy == Venue && r.venue.visits.repeated(visitor, id, r.Len()))
}

func (r *Ranking) count(id uint64, by Requester, visitor visitorTag, repeat bool) {
	i, ok := r.index.find(r.slots, id)
	if !ok {
		return
	}
	s := &r.slots[i]
	hinted := r.keptHint(s)
	r.requests++
	if r.policy == Venue {
		r.warm(i, by, visitor, repeat)
	} else {
		s.Heat = 0
	}
	counter := &s.Local
	if by == External {
		counter = &s.External
	}
	if *counter < math.MaxUint32 {
		*counter++
	}
	s.Last, s.Inflation = r.requests, r.inflation
	r.appraise(s, hinted)
	r.fix(int(s.position))
}

// Resize sets the bytes that a ranked object holds.
func (r *Ranking) Resize(id uint64, size int64) {
	if i, ok := r.index.find(r.slots, id); ok && r.slots[i].Size != size {
		s := &r.slots[i]
		r.bytes += size - s.Size
		hinted := r.keptHint(s)
		s.Size = size
		r.appraise(s, hinted)
		r.fix(int(s.position))
	}
}

// Evict is Remove for an object that goes for lack of room, which ages the
// cache under LFUDA and is remembered under Venue.
func (r *Ranking) Evict(id uint64) {
	switch i, ok := r.index.find(r.slots, id); {
	case ok && r.policy == LFUDA:
		r.inflation = max(r.inflation, r.worth(&r.slots[i]))
	case ok && r.policy == Venue:
		r.venue.trials.evicting(r.Len())
		r.venue.ghosts.remember(id, r.heatNow(r.slots[i].Usage), r.lastVisitors[i], r.inflation, r.Len())
	}
	r.Remove(id)
}

// Remove forgets an object.
func (r *Ranking) Remove(id uint64) {
	i, ok := r.index.find(r.slots, id)
	if !ok {
		return
	}
	r.bytes -= r.slots[i].Size
	last := len(r.slots) - 1
	hole := int(r.slots[i].position)
	r.swap(hole, last)
	r.heap = r.heap[:last]
	r.index.remove(r.slots, id)
	if int(i) != last {
		moved := r.slots[last]
		r.index.move(r.slots, moved.id, i)
		r.slots[i], r.heap[moved.position], r.lastVisitors[i] = moved, i, r.lastVisitors[last]
	}
	r.slots, r.lastVisitors = r.slots[:last], r.lastVisitors[:last]
	if hole < last {
		r.fix(hole)
	}
}

// Victims yields the objects in the order in which they would be evicted. The
// first k cost O(k log k). The ranking must not change during the loop.
// Starting one may reorder it, so that takes the same lock as a change.
func (r *Ranking) Victims() iter.Seq2[uint64, Usage] {
	return func(yield func(uint64, Usage) bool) {
		if len(r.heap) == 0 {
			return
		}
		r.consultHints()
		// The next victim is always a child of one already yielded, so a second
		// heap over those children is enough.
		frontier := frontier{ranking: r, positions: []int{0}}
		for len(frontier.positions) > 0 {
			position := frontier.pop()
			if s := r.slots[r.heap[position]]; !yield(s.id, s.Usage) {
				return
			}
			for child := 2*position + 1; child <= 2*position+2 && child < len(r.heap); child++ {
				frontier.push(child)
			}
		}
	}
}

// All yields the objects in no particular order.
func (r *Ranking) All() iter.Seq2[uint64, Usage] {
	return func(yield func(uint64, Usage) bool) {
		for _, s := range r.slots {
			if !yield(s.id, s.Usage) {
				return
			}
		}
	}
}

// Package digest sums up which objects a node holds.
//
// A digest is a set of 31-bit fingerprints, three bytes each. Unlike a Bloom
// filter it can forget, so it is sent whole only once; and a change may be
// applied twice, so a copy can be taken while it changes.
package digest

import (
	"slices"

	"meshcache/mesh/internal/wire"
)

// Shards is the number of parts, by a fingerprint's first byte, in which a set
// is sent and cut down.
const Shards = 256

// A Change is a fingerprint with its lowest bit set if the object is held.
type Change uint32

// Added returns the change for a new object.
func Added(id uint64) Change { return Change(id>>32) | 1 }

// Removed returns the change for an object that has gone.
func Removed(id uint64) Change { return Change(id>>32) &^ 1 }

// A tail is a fingerprint less its first byte.
type tail [3]byte

func newTail(v uint32) tail   { return tail{byte(v >> 16), byte(v >> 8), byte(v)} }
func (t tail) value() uint32  { return uint32(t[0])<<16 | uint32(t[1])<<8 | uint32(t[2]) }
func compare(a, b tail) int   { return int(a.value()) - int(b.value()) }
func (c Change) shard() uint8 { return uint8(c >> 24) }
func (c Change) tail() tail   { return newTail(uint32(c &^ 1)) }

// A Set is a digest. The zero value is empty. It is not safe for concurrent use.
type Set struct {
	shards  [Shards][]tail // each sorted
	size    int
	dropped int // shards at the end that were given up for room
}

// Len returns the number of fingerprints.
func (s *Set) Len() int { return s.size }

// Partial reports whether some objects are left out for want of room.
func (s *Set) Partial() bool { return s.dropped > 0 }

// Has reports whether an object is held. It errs for Len in 2^31 other objects.
func (s *Set) Has(id uint64) bool {
	c := Added(id)
	_, found := slices.BinarySearchFunc(s.shards[c.shard()], c.tail(), compare)
	return found
}

// Apply makes a change, and reports whether it made a difference.
func (s *Set) Apply(c Change) bool {
	shard, held := s.shards[c.shard()], c&1 == 1
	i, found := slices.BinarySearchFunc(shard, c.tail(), compare)
	if found == held || int(c.shard()) >= Shards-s.dropped {
		return false
	}
	if held {
		shard = slices.Insert(fit(shard), i, c.tail())
		s.size++
	} else {
		shard = fit(slices.Delete(shard, i, i+1))
		s.size--
	}
	s.shards[c.shard()] = shard
	return true
}

// fit leaves room for one more and little else; append would waste up to half.
func fit(shard []tail) []tail {
	slack := len(shard)/16 + 4
	if spare := cap(shard) - len(shard); spare > 0 && spare <= 2*slack {
		return shard
	}
	return append(make([]tail, 0, len(shard)+slack), shard...)
}

// Trim gives up shards until limit fingerprints at most are left. What is lost
// is hints: false ones grow no likelier.
func (s *Set) Trim(limit int) {
	for s.size > limit {
		s.dropped++
		s.size -= len(s.shards[Shards-s.dropped])
		s.shards[Shards-s.dropped] = nil
	}
}

// encodeShard writes the gaps between fingerprints.
func (s *Set) encodeShard(i int) wire.Message {
	m := wire.Message(nil).Count(len(s.shards[i]))
	var last uint32
	for _, t := range s.shards[i] {
		m = m.Varint(uint64(t.value()-last) / 2)
		last = t.value()
	}
	return m
}

func (s *Set) decodeShard(i int, b []byte) error {
	r := wire.NewReader(b)
	shard := make([]tail, r.Count(len(b)))
	var last uint64
	for j := range shard {
		gap := r.Varint()
		if last += 2 * gap; gap >= 1<<23 || last >= 1<<24 || gap == 0 && j > 0 {
			return wire.ErrMalformed
		}
		shard[j] = newTail(uint32(last))
	}
	s.shards[i] = shard
	s.size += len(shard)
	return r.Err()
}

// sort puts in order shards that were filled by appending.
func (s *Set) sort() {
	for i, shard := range &s.shards {
		slices.SortFunc(shard, compare)
		s.shards[i] = slices.Compact(shard)
		s.size += len(s.shards[i])
	}
}

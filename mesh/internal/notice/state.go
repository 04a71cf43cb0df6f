package notice

import (
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"slices"

	"meshcache/mesh/internal/wire"
)

const (
	// MaxSize is the size of the largest notice.
	MaxSize = 4096
	// MaxMessage bounds a request, an answer and the state file.
	MaxMessage = maxBytes + 24*(maxNotices+maxOrigins) + 64

	maxNotices = 1024
	maxBytes   = 128 << 10
	maxOrigins = 1024
)

// An entry is the nth notice, from 1, of one run of one node.
type entry struct {
	origin, n uint64
	body      []byte
}

// A state is a version vector and the latest notices behind it.
type state struct {
	era     uint64            // rises when the vector has filled and starts afresh
	applied map[uint64]uint64 // by origin: every notice up to this one
	entries []entry           // oldest first
}

func newState(era uint64) state { return state{era: era, applied: map[uint64]uint64{}} }

func (s *state) add(e entry) {
	s.applied[e.origin] = e.n
	s.entries = append(s.entries, e)
	size := 0
	for i, e := range slices.Backward(s.entries) {
		if size += len(e.body); size > maxBytes || len(s.entries)-i > maxNotices {
			s.entries = slices.Delete(s.entries, 0, i+1)
			return
		}
	}
}

// beyond returns s with only the entries that other lacks.
func (s *state) beyond(other state) state {
	rest := state{era: s.era, applied: s.applied}
	for _, e := range s.entries {
		if s.era > other.era || s.era == other.era && e.n > other.applied[e.origin] {
			rest.entries = append(rest.entries, e)
		}
	}
	return rest
}

func (s *state) vector() wire.Message {
	m := wire.Message(nil).Varint(s.era).Count(len(s.applied))
	for _, origin := range slices.Sorted(maps.Keys(s.applied)) {
		m = m.Uint64(origin).Varint(s.applied[origin])
	}
	return m
}

func (s *state) stamp() uint64 {
	if s.era == 0 && len(s.applied) == 0 {
		return 0
	}
	sum := sha256.Sum256(s.vector())
	return binary.BigEndian.Uint64(sum[:])
}

func (s *state) encode() wire.Message {
	m := s.vector().Count(len(s.entries))
	for _, e := range s.entries {
		m = m.Uint64(e.origin).Varint(e.n).Bytes(e.body)
	}
	return m
}

func decode(b []byte) (state, error) {
	r := wire.NewReader(b)
	s := newState(r.Varint())
	for range r.Count(maxOrigins) {
		origin := r.Uint64()
		s.applied[origin] = r.Varint()
	}
	for range r.Count(maxNotices) {
		s.entries = append(s.entries, entry{r.Uint64(), r.Varint(), slices.Clone(r.Bytes(MaxSize))})
	}
	return s, r.Err()
}

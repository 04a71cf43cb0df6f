// Package store is the agent's disk tier without the bytes.
package store

import "meshcache/counters"

// A Store keeps a ranking within a capacity, as cachestore does.
type Store struct {
	*counters.Ranking
	Capacity int64
	OnChange func(object int32, held bool) // may be nil
}

// New returns an empty store.
func New(policy counters.Policy, capacity int64) *Store {
	return &Store{Ranking: counters.NewRanking(policy), Capacity: capacity}
}

// Serve counts a request, if the object is held.
func (s *Store) Serve(object int32, by counters.Requester) (hit bool) {
	if _, hit = s.Usage(uint64(object)); hit {
		s.Count(uint64(object), by)
	}
	return hit
}

// Request is Serve, but a miss makes room for the object and keeps it.
func (s *Store) Request(object int32, size int64, by counters.Requester) (hit bool) {
	if hit = s.Serve(object, by); hit || size > s.Capacity {
		return hit
	}
	for s.Bytes()+size > s.Capacity {
		var victim uint64
		for victim = range s.Victims() {
			break
		}
		s.Evict(victim)
		s.changed(int32(victim), false)
	}
	s.Add(uint64(object), counters.Usage{Size: size})
	s.Count(uint64(object), by)
	s.changed(object, true)
	return false
}

func (s *Store) changed(object int32, held bool) {
	if s.OnChange != nil {
		s.OnChange(object, held)
	}
}

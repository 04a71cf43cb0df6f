package warm

import "meshcache/cachestore"

// A URLSet keeps only a hash of each URL, by open addressing. For the longest
// list that takes 2 MB, where a map would take over twice as much.
type URLSet struct {
	slots []uint64 // a power of two of them; zero is free
	count int
}

// Len returns how many it has.
func (s *URLSet) Len() int { return s.count }

// Has reports whether a URL has been added.
func (s *URLSet) Has(url string) bool { return s.count > 0 && *s.slot(hashOf(url)) != 0 }

// Add reports whether the URL is new.
func (s *URLSet) Add(url string) bool {
	if 8*s.count >= 7*len(s.slots) {
		former := s.slots
		s.slots = make([]uint64, max(2*len(former), 16))
		for _, hash := range former {
			*s.slot(hash) = hash
		}
	}
	hash := hashOf(url)
	slot := s.slot(hash)
	if *slot != 0 {
		return false
	}
	*slot = hash
	s.count++
	return true
}

// slot returns the place of a hash, or the free one where it belongs.
func (s *URLSet) slot(hash uint64) *uint64 {
	for at := hash; ; at++ {
		if slot := &s.slots[at&uint64(len(s.slots)-1)]; *slot == hash || *slot == 0 {
			return slot
		}
	}
}

func hashOf(url string) uint64 { return max(cachestore.ID(url), 1) }

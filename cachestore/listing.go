package cachestore

import (
	"iter"
	"slices"

	"meshcache/counters"
)

// A Listing describes the newest variant of a name.
type Listing struct {
	Name   string
	Meta   string
	Size   int64 // of the whole body; Usage.Size is what all variants take on disk
	Usage  counters.Usage
	Pinned bool

	id uint64
}

// listing needs v.mu.
func (e *entry) listing() Listing {
	return Listing{id: e.id, Name: e.name, Meta: e.objects[0].meta, Size: e.objects[0].size}
}

// IDs yields the [ID] of every name held.
func (s *Store) IDs() iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		v := s.current.Load()
		v.mu.Lock()
		ids := v.ledger.ids()
		v.mu.Unlock()
		slices.Values(ids)(yield)
	}
}

// All yields every name in no particular order. It holds no lock meanwhile, so
// what comes or goes during the loop may be left out or included.
func (s *Store) All() iter.Seq[Listing] {
	return func(yield func(Listing) bool) {
		_ = s.current.Load().list(yield) // Stats tells of an index that is damaged or stalls
	}
}

func (v *volume) list(yield func(Listing) bool) error {
	yieldAll := func(listings []Listing) bool {
		for _, l := range v.withAccounts(listings) {
			if !yield(l) {
				return false
			}
		}
		return true
	}
	unsaved, listings := v.unsavedListings()
	if !yieldAll(listings) || v.disk == nil {
		return nil
	}
	for batch, err := range v.disk.index.listings() {
		if err != nil || !yieldAll(slices.DeleteFunc(batch, func(l Listing) bool { return unsaved[l.id] })) {
			return err
		}
	}
	return nil
}

func (v *volume) unsavedListings() (ids map[uint64]bool, listings []Listing) {
	v.mu.Lock()
	defer v.mu.Unlock()
	ids = map[uint64]bool{}
	for id, e := range v.live {
		if v.disk != nil && e.refs == 0 && e.spools == 0 && v.dirty[id] == nil { // one in use may have nothing to save yet
			continue
		}
		ids[id] = true
		if len(e.objects) > 0 {
			listings = append(listings, e.listing())
		}
	}
	return ids, listings
}

func (v *volume) withAccounts(listings []Listing) []Listing {
	v.mu.Lock()
	defer v.mu.Unlock()
	for i := range listings {
		a, _ := v.ledger.account(listings[i].id)
		listings[i].Usage, listings[i].Pinned = a.Usage, a.pinned
	}
	return listings
}

// Victims returns up to n names in the order in which they would be evicted.
func (s *Store) Victims(n int) (listings []Listing) {
	v := s.current.Load()
	var ids []uint64
	v.mu.Lock()
	for id := range v.ledger.evictable.Victims() {
		if len(ids) == n {
			break
		}
		ids = append(ids, id)
	}
	v.mu.Unlock()
	for _, id := range ids {
		_ = v.withEntry(id, func(e *entry) { // upkeep reports a damaged index
			if len(e.objects) > 0 {
				listings = append(listings, e.listing())
			}
		})
	}
	return v.withAccounts(listings)
}

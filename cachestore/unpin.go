package cachestore

// Pinned reports whether something is stored under a name, and pinned.
func (s *Store) Pinned(name string) bool {
	v := s.current.Load()
	v.mu.Lock()
	defer v.mu.Unlock()
	a, _ := v.ledger.account(ID(name))
	return a.pinned
}

// Unpin lets a name be evicted again. What is stored under it stays.
func (s *Store) Unpin(name string) {
	v := s.current.Load()
	_ = v.withEntry(ID(name), func(e *entry) { // upkeep reports a damaged index
		if v.keepsPin(e) {
			e.unpinned = true
			v.ledger.move(e.id, v.ledger.evictable)
			v.changed(e)
		}
	})
}

package cachestore

import "slices"

// deletionsPerCommit bounds what a mass deletion keeps in memory.
const deletionsPerCommit = 1024

// Delete removes every variant of a name, and its pin, and reports whether there
// was one. Readers may finish.
func (s *Store) Delete(name string) bool { return s.delete(ID(name), true) }

// Invalidate is Delete, but a pin stays for the next version.
func (s *Store) Invalidate(name string) { s.delete(ID(name), false) }

func (s *Store) delete(id uint64, unpin bool) (found bool) {
	for {
		v := s.current.Load()
		err := v.withEntry(id, func(e *entry) garbage {
			found = found || len(e.objects) > 0
			if unpin && v.keepsPin(e) {
				e.unpinned = true
				v.changed(e)
			}
			return v.empty(e)
		})
		committed := err == nil && v.disk != nil && !v.closing.Load()
		if committed || s.doubt(v, func(d *doubts) { d.add(id, unpin) }) {
			return found
		}
	}
}

// DeleteWhere is Delete for every name that matches. It returns their number.
// match is kept, and called later, if the disk is away.
func (s *Store) DeleteWhere(match func(name string) bool) (deleted int) {
	consider := func(l Listing) {
		if match(l.Name) && s.delete(l.id, true) {
			if deleted++; deleted%deletionsPerCommit == 0 {
				s.Sync()
			}
		}
	}
	for {
		v := s.current.Load()
		for l := range s.All() {
			consider(l)
		}
		if v.disk != nil {
			for _, l := range v.disk.pins.listings() {
				consider(l)
			}
		}
		seenAll := v.disk != nil && !v.closing.Load() && v.disk.index.failure() == nil
		if seenAll || s.doubt(v, func(d *doubts) { d.addMatch(match) }) {
			return deleted
		}
	}
}

const maxDoubtfulMatches = 256

// doubts are the deletions that a disk could not be told of. They are made when
// it is back; names are in Bloom filters, so a few innocent ones go too.
type doubts struct {
	removed, unpinned filter
	matches           []func(name string) bool
}

type filter [1 << 16]byte

func (f *filter) add(id uint64)      { f[uint16(id>>3)] |= 1 << (id & 7) }
func (f *filter) has(id uint64) bool { return f[uint16(id>>3)]&(1<<(id&7)) != 0 }

func (d *doubts) add(id uint64, unpin bool) {
	if d.removed.add(id); unpin {
		d.unpinned.add(id)
	}
}

func (d *doubts) addMatch(match func(string) bool) {
	if d.matches = append(d.matches, match); len(d.matches) > maxDoubtfulMatches {
		d.matches = []func(string) bool{func(string) bool { return true }}
	}
}

// doubt notes a deletion that missed the disk, unless v has been replaced.
func (s *Store) doubt(v *volume, note func(*doubts)) bool {
	s.doubtsMu.Lock()
	defer s.doubtsMu.Unlock()
	if s.current.Load() != v {
		return false
	}
	note(s.doubtsAbout(v.dir))
	return true
}

// doubtsAbout needs s.doubtsMu.
func (s *Store) doubtsAbout(dir string) *doubts {
	if s.doubts[dir] == nil {
		s.doubts[dir] = new(doubts)
	}
	return s.doubts[dir]
}

// settle is for a disk that no volume has yet.
func (d *disk) settle(doubts *doubts) error {
	var deletions []update
	consider := func(l Listing) {
		purged := doubts.unpinned.has(l.id) || slices.ContainsFunc(doubts.matches, func(match func(string) bool) bool { return match(l.Name) })
		if !purged && d.pins.has(l.id) && doubts.removed.has(l.id) {
			deletions = append(deletions, update{id: l.id, name: l.Name, account: account{pinned: true}})
		} else if purged || doubts.removed.has(l.id) {
			deletions = append(deletions, update{id: l.id})
		}
	}
	for batch, err := range d.index.listings() {
		if err != nil {
			return err
		}
		for _, l := range batch {
			consider(l)
		}
	}
	for _, l := range d.pins.listings() {
		consider(l)
	}
	slices.SortStableFunc(deletions, byID)
	deletions = slices.CompactFunc(deletions, func(a, b update) bool { return a.id == b.id })
	for batch := range slices.Chunk(deletions, pagesPerCommit) {
		if err := d.apply(batch); err != nil {
			return err
		}
	}
	return nil
}

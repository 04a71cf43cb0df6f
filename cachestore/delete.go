package cachestore

import (
	"math"
	"os"
	"slices"
)

// Delete removes every variant of a name, and reports whether there was one.
// Readers may finish.
func (s *Store) Delete(name string) bool { return s.delete(ID(name)) }

func (s *Store) delete(id uint64) (found bool) {
	for {
		v := s.current.Load()
		err := v.withEntry(id, func(e *entry) garbage {
			found = found || len(e.objects) > 0
			return v.empty(e)
		})
		committed := err == nil && v.disk != nil && !v.closing.Load()
		if committed || s.doubt(v, func(d *doubts) { d.add(id) }) {
			return found
		}
	}
}

// DeleteWhere is Delete for every name that matches. It returns their number.
// match is kept, and called later, if the disk is away.
func (s *Store) DeleteWhere(match func(name string) bool) (deleted int) {
	for {
		v := s.current.Load()
		for l := range s.All() {
			if match(l.Name) && s.delete(l.id) {
				deleted++
			}
		}
		seenAll := v.disk != nil && !v.closing.Load() && v.disk.index.failure() == nil
		if seenAll || s.doubt(v, func(d *doubts) { d.addMatch(match) }) {
			return deleted
		}
	}
}

const maxDoubtfulMatches = 256

// doubts are the deletions that the disk could not be told of. They are made
// when it is back; names are in a Bloom filter, so a few innocent ones go too.
type doubts struct {
	ids     [1 << 16]byte
	matches []func(name string) bool
}

func (d *doubts) add(id uint64) { d.ids[uint16(id>>3)] |= 1 << (id & 7) }

func (d *doubts) addMatch(match func(string) bool) {
	if d.matches = append(d.matches, match); len(d.matches) > maxDoubtfulMatches {
		d.matches = []func(string) bool{func(string) bool { return true }}
	}
}

func (d *doubts) cover(l Listing) bool {
	return d.ids[uint16(l.id>>3)]&(1<<(l.id&7)) != 0 ||
		slices.ContainsFunc(d.matches, func(match func(string) bool) bool { return match(l.Name) })
}

// doubt notes a deletion that missed the disk, unless v has been replaced.
func (s *Store) doubt(v *volume, note func(*doubts)) bool {
	s.doubtsMu.Lock()
	defer s.doubtsMu.Unlock()
	if s.current.Load() != v {
		return false
	}
	if s.doubts == nil {
		s.doubts = new(doubts)
	}
	note(s.doubts)
	return true
}

// deleteWhere is for a disk that no volume has yet.
func (d *disk) deleteWhere(match func(Listing) bool) error {
	var doomed []uint64
	err := d.index.list(0, math.MaxInt, func(l Listing) {
		if match(l) {
			doomed = append(doomed, l.id)
		}
	})
	for id := range d.pins.ids {
		if record, _ := os.ReadFile(d.pins.path(id)); match(peekRecord(id, record)) {
			doomed = append(doomed, id)
		}
	}
	for ids := range slices.Chunk(doomed, 512) {
		deletions := make([]update, len(ids))
		for i, id := range ids {
			deletions[i].id = id
		}
		if err == nil {
			err = d.apply(deletions)
		}
	}
	return err
}

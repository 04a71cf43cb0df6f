package cachestore

import "slices"

const maxDoubtfulMatches, maxLateDeletions = 256, 1024

// doubts are the deletions that a disk could not be told of. They are made when
// it is back; names are in Bloom filters, so a few innocent ones go too.
type doubts struct {
	removed, unpinned filter
	matches           []func(name string) bool
	// While they are being settled, further ones are listed too, if they can be.
	late     []deletion
	listsAll bool
}

type filter [1 << 16]byte

func (f *filter) add(id uint64)      { f[uint16(id>>3)] |= 1 << (id & 7) }
func (f *filter) has(id uint64) bool { return f[uint16(id>>3)]&(1<<(id&7)) != 0 }

func (d *doubts) add(id uint64, unpin bool) {
	if d.removed.add(id); unpin {
		d.unpinned.add(id)
	}
}

func (d *doubts) addDeletion(one deletion) {
	d.add(one.id, one.unpin)
	d.listsAll = d.listsAll && len(d.late) < maxLateDeletions
	if d.listsAll {
		d.late = append(d.late, one)
	}
}

func (d *doubts) addMatch(match func(string) bool) {
	d.matches, d.listsAll = append(d.matches, match), false
	if len(d.matches) > maxDoubtfulMatches {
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

// install makes v the current volume, once its disk has had every deletion that
// it missed. Visitors add doubts, so s.doubtsMu is not held across I/O.
func (s *Store) install(v *volume) error {
	s.doubtsMu.Lock()
	defer s.doubtsMu.Unlock()
	if d := s.doubts[v.dir]; d != nil {
		for d.listsAll = false; !d.listsAll; {
			d.late, d.listsAll = nil, true
			sofar := *d
			s.doubtsMu.Unlock()
			err := v.disk.settle(&sofar, &s.pulse)
			s.doubtsMu.Lock()
			if err != nil {
				return err
			}
		}
		v.mu.Lock()
		for _, late := range d.late {
			v.overrule(late)
			v.live[late.id].unpinned = v.live[late.id].unpinned || late.unpin
		}
		v.mu.Unlock()
		delete(s.doubts, v.dir)
	}
	s.current.Swap(v).disown()
	return nil
}

// settle is for a disk that is not in use yet.
func (d *disk) settle(doubts *doubts, pulse *pulse) error {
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
		pulse.beat()
		for _, l := range batch {
			consider(l)
		}
	}
	pins, err := d.pinListings()
	if err != nil {
		return err
	}
	for _, l := range pins {
		consider(l)
	}
	slices.SortStableFunc(deletions, byID)
	deletions = slices.CompactFunc(deletions, func(a, b update) bool { return a.id == b.id })
	for batch := range slices.Chunk(deletions, pagesPerCommit) {
		pulse.beat()
		if err := d.apply(batch); err != nil {
			return err
		}
	}
	return nil
}

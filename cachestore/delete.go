package cachestore

import (
	"cmp"
	"errors"
)

// deletionsPerCommit bounds what a mass deletion keeps in memory.
const deletionsPerCommit = 1024

// Delete removes every variant of a name, and its pin, and reports whether there
// was one. Readers may finish.
func (s *Store) Delete(name string) bool { return s.delete(deletion{ID(name), name, true}) }

// Invalidate is Delete, but a pin stays for the next version.
func (s *Store) Invalidate(name string) { s.delete(deletion{ID(name), name, false}) }

type deletion struct {
	id    uint64
	name  string
	unpin bool
}

func (s *Store) delete(d deletion) (found bool) {
	for {
		v := s.current.Load()
		held, err := v.delete(d)
		found = found || held
		committed := err == nil && v.disk != nil && !v.closing.Load()
		if committed || s.doubt(v, func(doubts *doubts) { doubts.addDeletion(d) }) {
			return found
		}
	}
}

func (v *volume) delete(d deletion) (held bool, err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	remove := func(e *entry) {
		held = held || len(e.objects) > 0
		if d.unpin && v.keepsPin(e) {
			e.unpinned = true
			v.changed(e)
		}
		v.empty(e)
	}
	err = v.useEntry(d.id, remove)
	if errors.Is(err, errStalled) && !v.backlogOver(maxBacklog) {
		_, held = v.ledger.account(d.id)
		v.overrule(d)
		err = v.useEntry(d.id, remove)
	}
	v.giveUpIfStalled(err)
	return held, err
}

// overrule deletes a record without reading it. It needs v.mu.
func (v *volume) overrule(d deletion) {
	if v.live[d.id] == nil {
		e := &entry{id: d.id, name: d.name, indexed: true, revoked: true, unpinned: d.unpin}
		v.live[d.id], v.sweepDue = e, true
		v.changed(e)
	}
}

// giveUpIfStalled is for a deletion that becomes a doubt. Nothing may be read from
// the index until it is attached again, which settles the doubts.
func (v *volume) giveUpIfStalled(err error) {
	if errors.Is(err, errStalled) {
		v.disk.index.broken.CompareAndSwap(nil, new(errMissedDeletion))
	}
}

var errMissedDeletion = errors.New("the disk stalled during a purge")

// DeleteWhere is Delete for every name that matches. It returns their number.
// match is kept, and called later, if the disk is away.
func (s *Store) DeleteWhere(match func(name string) bool) (deleted int) {
	consider := func(l Listing) bool {
		if match(l.Name) && s.delete(deletion{l.id, l.Name, true}) {
			if deleted++; deleted%deletionsPerCommit == 0 {
				s.Sync()
			}
		}
		return true
	}
	for {
		v := s.current.Load()
		err := v.list(consider)
		if v.disk != nil {
			pins, pinsErr := v.disk.pinListings()
			for _, l := range pins {
				consider(l)
			}
			v.giveUpIfStalled(cmp.Or(err, pinsErr))
		}
		seenAll := v.disk != nil && !v.closing.Load() && v.disk.index.failure() == nil
		if seenAll || s.doubt(v, func(d *doubts) { d.addMatch(match) }) {
			return deleted
		}
	}
}

package roam

import (
	"time"

	"meshcache/proxy/intercept/internal/frame"
)

const (
	// The first round of a search asks firstRing peers, and each further round
	// four times as many, after twice the pause.
	firstRing  = 8
	firstPause = 100 * time.Millisecond
	maxPause   = 2 * time.Second
	// maxWait is for a peer that is up and silent. As a rule its answer or its
	// death comes sooner.
	maxWait = 15 * time.Second
	// A search that has found no owner keeps its place for searchMemory, so the
	// limits below bound the questions that made-up flows can cause. Meanwhile it
	// asks the peers that appear, as all do after a start.
	searchMemory       = 30 * time.Second
	searchesPerVisitor = 64
	maxSearches        = 1024
	// maxHeld is the bytes of frames that a search keeps. TCP repeats the rest.
	maxHeld = 3 << 10
)

// A stray has no Bytes if it is too long to keep.
type stray struct {
	frame.Segment
	frame frame.Frame
}

// A search is for the owner of a flow.
type search struct {
	began, due time.Time
	ring       int
	pause      time.Duration
	denied     map[string]bool // peers that do not have it
	orphaned   bool            // it had an owner, which has died
	passed     bool            // it has been left to the gateway

	held      []stray
	heldBytes int
}

func (t *Tracker) seek(f stray, now time.Time) {
	flow := f.Flow()
	s := t.searches[flow]
	switch {
	case s != nil && s.passed: // it was on its way here, or the firewall is full
		t.release(f.ToMAC, f)
		return
	case s == nil && t.searching[flow.MAC] >= searchesPerVisitor && t.allPassed(flow.MAC):
		t.host.Pass(flow)
		t.release(f.ToMAC, f)
		return
	case s == nil && (t.searching[flow.MAC] >= searchesPerVisitor || len(t.searches) >= maxSearches):
		return
	case s == nil:
		s = t.beginSearch(flow, now)
	}
	if size := len(f.frame.Bytes); size > 0 && s.heldBytes+size <= maxHeld {
		s.held, s.heldBytes = append(s.held, f), s.heldBytes+size
	}
}

// allPassed reports whether none of a visitor's searches can still make room.
func (t *Tracker) allPassed(visitor frame.MAC) bool {
	for flow, s := range t.searches {
		if flow.MAC == visitor && !s.passed {
			return false
		}
	}
	return true
}

func (t *Tracker) beginSearch(flow frame.Flow, now time.Time) *search {
	if t.searches[flow] == nil {
		t.searching[flow.MAC]++
	}
	s := &search{began: now, due: now, ring: firstRing, pause: firstPause, denied: map[string]bool{}}
	t.searches[flow] = s
	t.wake(now, now)
	return s
}

func (t *Tracker) endSearch(flow frame.Flow) {
	delete(t.searches, flow)
	t.searching[flow.MAC]--
	if t.searching[flow.MAC] == 0 {
		delete(t.searching, flow.MAC)
	}
}

func (t *Tracker) release(to frame.MAC, strays ...stray) {
	for _, s := range strays {
		if copy(s.frame.Bytes, to[:]) > 0 {
			t.host.Emit(s.frame)
		}
	}
}

func (t *Tracker) stepSearches(r *round) {
	for flow, s := range t.searches {
		owner, sure := t.testify(flow)
		s.orphaned = s.orphaned || owner == dead
		age := r.now.Sub(s.began)
		switch awaited := s.awaited(r.peers); {
		case s.orphaned && (len(awaited) == 0 || age > maxWait):
			t.endSearch(flow)
			t.doom(flow, r.now)
		case age > searchMemory:
			t.endSearch(flow)
		case !s.passed && (len(awaited) == 0 && sure || age > maxWait):
			for _, name := range awaited {
				t.known[name] = &peer{seen: r.now} // it must show again that it takes part
			}
			t.pass(flow, s)
		case len(awaited) > 0:
			s.ask(flow, awaited, r)
			t.wake(s.due, r.now)
		}
	}
}

func (t *Tracker) pass(flow frame.Flow, s *search) {
	t.host.Pass(flow)
	for _, f := range s.held {
		t.release(f.ToMAC, f)
	}
	s.passed, s.held = true, nil
}

// awaited returns the peers that may still claim the flow.
func (s *search) awaited(peers []string) (names []string) {
	for _, name := range peers {
		if !s.denied[name] {
			names = append(names, name)
		}
	}
	return names
}

func (s *search) ask(flow frame.Flow, awaited []string, r *round) {
	if r.now.Before(s.due) {
		return
	}
	for _, name := range awaited[:min(s.ring, len(awaited))] {
		r.ask(name, flow)
	}
	s.due, s.pause, s.ring = r.now.Add(s.pause), min(2*s.pause, maxPause), min(4*s.ring, maxSearches)
}

func (t *Tracker) hearSearch(from string, c claim, now time.Time) {
	switch s := t.searches[c.Flow]; {
	case s == nil:
	case c.owner == nobody || c.owner == dead:
		// The death of an owner is not the last word: it may be back under a new name.
		s.denied[from], s.orphaned = true, s.orphaned || c.owner == dead
		t.wake(now, now)
	default:
		t.endSearch(c.Flow)
		t.lease(c, from, now)
		t.release(c.owner, s.held...)
	}
}

package roam

import (
	"maps"
	"slices"
	"time"

	"meshcache/proxy/intercept/internal/frame"
)

const (
	heirs = 2
	// The open flows are listed no more often than listPause, and listCost for
	// each, which keeps that work to a small share of a slow processor.
	listPause = 100 * time.Millisecond
	listCost  = 2 * time.Millisecond
	// Heirs are told of changes, and of everything each retellInterval.
	retellInterval = 15 * time.Second
	legacyTime     = 4 * retellInterval
	maxLegacies    = 8192
)

// A will is what this AP's heirs have been told.
type will struct {
	heirs            []string
	flows            map[frame.Flow]bool
	outdated         bool
	listAt, retellAt time.Time
}

// Changed says that a diverted flow has been opened or closed. It never blocks.
func (t *Tracker) Changed() {
	if len(t.events) < queueSize/4 {
		t.post(func(now time.Time) {
			t.will.outdated = true
			t.wake(t.will.listAt, now)
		})
	}
}

func (t *Tracker) stepWill(r *round) {
	w := &t.will
	chosen := slices.DeleteFunc(slices.Clone(r.peers), func(name string) bool { return !t.known[name].speaks })
	chosen = chosen[:min(heirs, len(chosen))]
	retell := !r.now.Before(w.retellAt) || !slices.Equal(chosen, w.heirs)
	switch {
	case len(chosen) == 0 || !retell && !w.outdated:
		return
	case r.now.Before(w.listAt):
		t.wake(w.listAt, r.now)
		return
	case retell:
		w.heirs, w.retellAt = chosen, r.now.Add(retellInterval)
	}

	open, changes := map[frame.Flow]bool{}, map[kind][]claim{}
	for _, flow := range t.host.Open() {
		open[flow] = true
		if retell || !w.flows[flow] {
			changes[bequeath] = append(changes[bequeath], claim{Flow: flow})
		}
	}
	for flow := range w.flows {
		if !open[flow] {
			changes[revoke] = append(changes[revoke], claim{Flow: flow})
		}
	}
	for k, claims := range changes {
		for _, heir := range w.heirs {
			t.send(heir, k, claims)
		}
	}
	w.flows, w.outdated, w.listAt = open, false, r.now.Add(listPause+time.Duration(len(open))*listCost)
}

// A legacy is a flow in another AP's will.
type legacy struct {
	owner string
	until time.Time
	prods *prods // nil while the owner lives
}

func (t *Tracker) inherit(owner string, flow frame.Flow, now time.Time) {
	if len(t.legacies) < maxLegacies || t.legacies[flow] != nil {
		t.legacies[flow] = &legacy{owner: owner, until: now.Add(legacyTime)}
	}
}

func (t *Tracker) disinherit(owner string, flow frame.Flow) {
	if l := t.legacies[flow]; l != nil && l.owner == owner {
		delete(t.legacies, flow)
	}
}

// testify says whether a flow that is not this AP's is known to be dead. An heir
// is not sure while the owner may yet speak for itself.
func (t *Tracker) testify(flow frame.Flow) (owner frame.MAC, sure bool) {
	switch l := t.legacies[flow]; {
	case l == nil:
		return nobody, true
	case l.prods != nil:
		return dead, true
	}
	return nobody, false
}

func (t *Tracker) sweepLegacies(now time.Time) {
	maps.DeleteFunc(t.legacies, func(_ frame.Flow, l *legacy) bool { return now.After(l.until) })
	for flow, l := range t.legacies {
		switch {
		case !t.isDead(l.owner):
			l.prods = nil
			continue
		case l.prods == nil:
			l.prods, l.until = new(prods), now.Add(legacyTime)
		}
		t.prod(flow, l.prods, now)
	}
}

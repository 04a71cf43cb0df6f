package forward

import (
	"slices"
	"time"

	"meshcache/ndnshim/packet"
)

const (
	trailsSize    = 2 << 20 // bytes
	trailOverhead = 192
)

// A crumb says that a copy lies behind a face.
type crumb struct {
	out  *face
	hops uint8 // Hcache: to the nearest copy that way
}

// A trail is the crumbs for one name. The way to the server is not part of it:
// the FIB knows that, and stays right when routes change.
type trail struct {
	name   packet.Name
	crumbs []crumb       // the latest last
	used   time.Duration // breadcrumbs: when Data or an Interest last passed
	told   uint8         // cls and ccd: the Hcache that the router above has for us, or zero
}

func (t *trail) has(out *face) bool {
	return slices.ContainsFunc(t.crumbs, func(c crumb) bool { return c.out == out })
}

func (t *trail) remove(out *face) {
	t.crumbs = slices.DeleteFunc(t.crumbs, func(c crumb) bool { return c.out == out })
}

func (t *trail) set(out *face, hops uint8) {
	t.remove(out)
	t.crumbs = append(t.crumbs, crumb{out, hops})
}

// nearest returns the crumb with the fewest hops that does not lead to except.
// Its face is nil if there is none.
func (t *trail) nearest(except *face) (best crumb) {
	for _, c := range t.crumbs {
		if c.out != except && (best.out == nil || c.hops <= best.hops) {
			best = c
		}
	}
	return best
}

// latest is like nearest, for the crumb that was set last.
func (t *trail) latest(except *face) crumb {
	for _, c := range slices.Backward(t.crumbs) {
		if c.out != except {
			return c
		}
	}
	return crumb{}
}

// trails forgets the least used when it is full. The crumb above then leads to
// a dead end, and is removed in its turn.
type trails struct{ *lru[packet.Name, *trail] }

func newTrails() trails { return trails{newLRU[packet.Name, *trail](trailsSize, nil)} }

func (ts trails) find(name packet.Name) *trail {
	t, _ := ts.Get(name)
	return t
}

func (ts trails) add(name packet.Name) *trail {
	t := &trail{name: name}
	ts.Put(name, t, int64(len(name)+trailOverhead))
	return t
}

// through returns the names that have a crumb on a face.
func (ts trails) through(out *face) (names []packet.Name) {
	for t := range ts.values() {
		if t.has(out) {
			names = append(names, t.name)
		}
	}
	return names
}

// mayFollow reports whether r is free to follow a crumb.
func (r *request) mayFollow() bool {
	return !r.endsHere() && (r.fields.Has(packet.Trail) || !r.fields.Has(packet.Direct))
}

// fromBelow reports whether r comes from a router downstream.
func (r *request) fromBelow() bool { return r.from.kind == Peer && !r.fields.Has(packet.Trail) }

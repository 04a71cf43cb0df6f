package forward

import (
	"cmp"
	"slices"

	"meshcache/ndnshim/packet"
)

// A NextHop is one way to a prefix.
type NextHop struct {
	Face FaceID `json:"face"`
	// Distance counts the links between agents on the way: zero if the
	// producer or a stock forwarder is behind Face.
	Distance int `json:"distance"`
}

type route struct {
	face     *face
	distance int
}

// The fib holds each prefix's routes, nearest first.
type fib map[packet.Name][]route

// SetRoutes replaces the routes to a prefix, keeping the nearest for each face.
// The caller bounds the number of prefixes.
func (f *Forwarder) SetRoutes(prefix packet.Name, hops ...NextHop) {
	var routes []route
	nearer := func(a, b NextHop) int { return cmp.Compare(a.Distance, b.Distance) }
	for _, hop := range slices.SortedStableFunc(slices.Values(hops), nearer) {
		face := f.faces[hop.Face]
		if face != nil && !slices.ContainsFunc(routes, func(r route) bool { return r.face == face }) {
			routes = append(routes, route{face, hop.Distance})
		}
	}
	f.fib.set(prefix, routes)
}

func (t fib) set(prefix packet.Name, routes []route) {
	if len(routes) == 0 {
		delete(t, prefix)
	} else {
		t[prefix] = routes
	}
}

func (t fib) removeFace(gone *face) {
	for prefix, routes := range t {
		t.set(prefix, slices.DeleteFunc(routes, func(r route) bool { return r.face == gone }))
	}
}

// lookup returns the nearest usable route of the longest prefix that has one.
func (t fib) lookup(name packet.Name, usable func(*face) bool) (best route) {
	for prefix := range name.Prefixes() {
		for _, r := range t[prefix] {
			if usable(r.face) {
				best = r
				break
			}
		}
	}
	return best
}

// next returns where r goes on its way to the server, or nil.
func (t fib) next(r *request, asked []*face) *face {
	in := &r.interest
	appsOnly := r.endsHere()
	usable := func(to *face) bool {
		return to != r.from && (to.kind == App || !appsOnly) && !slices.Contains(asked, to)
	}
	next := t.lookup(in.Name, usable).face
	if in.Hint != "" && (next == nil || next.kind != App) {
		return cmp.Or(t.lookup(in.Hint, usable).face, next)
	}
	return next
}

// endsHere reports whether scope or hop limit keep r on this machine.
func (r *request) endsHere() bool {
	in := &r.interest
	return in.HasHopLimit && in.HopLimit == 0 || in.Name.HasPrefix(localhost) || r.from.kind != App && in.Name.HasPrefix(localhop)
}

// server returns the face toward the server of name and the hops to it, the
// papers' "in" and Hsrc. With no route it is nil and farther than any copy.
func (t fib) server(name packet.Name) (in *face, hsrc int) {
	r := t.lookup(name, func(*face) bool { return true })
	if r.face == nil {
		return nil, 2 * maxHops
	}
	return r.face, r.distance + 1
}

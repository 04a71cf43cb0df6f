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

// A Route is a next hop on terms that NFD's management protocol can set.
type Route struct {
	NextHop
	Cost  uint64 // the least is tried first
	Flags packet.RouteFlags
}

type route struct {
	face     *face
	distance int
	cost     uint64
	flags    packet.RouteFlags

	inherited bool // in the result of a lookup: it is a shorter prefix's
}

// The fib holds each prefix's routes, cheapest first.
type fib map[packet.Name][]route

// SetRoutes is Install for routes that cost their distance.
func (f *Forwarder) SetRoutes(prefix packet.Name, hops ...NextHop) {
	routes := make([]Route, len(hops))
	for i, hop := range hops {
		routes[i] = Route{NextHop: hop, Cost: uint64(hop.Distance)}
	}
	f.Install(prefix, routes...)
}

// Install replaces the routes to a prefix. A face with several keeps the
// cheapest, and the flags of all. The caller bounds the number of prefixes.
func (f *Forwarder) Install(prefix packet.Name, offered ...Route) {
	var routes []route
	cheaper := func(a, b Route) int { return cmp.Compare(a.Cost, b.Cost) }
	for _, o := range slices.SortedStableFunc(slices.Values(offered), cheaper) {
		face := f.faces[o.Face]
		if i := slices.IndexFunc(routes, func(r route) bool { return r.face == face }); i >= 0 {
			flags := &routes[i].flags
			flags.NoInherit, flags.Capture = flags.NoInherit && o.Flags.NoInherit, flags.Capture || o.Flags.Capture
		} else if face != nil {
			routes = append(routes, route{face: face, distance: o.Distance, cost: o.Cost, flags: o.Flags})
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

// routes appends those that name may take, in the order in which to try them:
// the routes of its longest prefix, and then what that inherits from shorter ones.
func (t fib) routes(space []route, name packet.Name) []route {
	for prefix := range name.Prefixes() {
		own := t[prefix]
		if len(own) == 0 {
			continue
		}
		captured := slices.ContainsFunc(own, func(r route) bool { return r.flags.Capture })
		space = slices.DeleteFunc(space, func(r route) bool { return captured || r.flags.NoInherit })
		space = slices.Insert(space, 0, own...)
		for i := range space[len(own):] {
			space[len(own)+i].inherited = true
		}
	}
	return space
}

// lookup returns the first usable route. For an Interest from another agent, one
// that ends here goes before any that leads on, whatever they cost: the sender
// knows only distances, and the Interest might otherwise come back to it.
func (t fib) lookup(name packet.Name, fromPeer bool, usable func(*face) bool) (best route) {
	var space [8]route
	for _, r := range t.routes(space[:0], name) {
		switch {
		case !usable(r.face):
		case best.face == nil:
			best = r
		case fromPeer && !r.inherited && best.distance > 0 && r.distance == 0:
			return r
		}
	}
	return best
}

// next returns where r goes on its way to the server, or nil.
func (t fib) next(r *request, asked []*face) *face {
	in, fromPeer, appsOnly := &r.interest, r.from.kind == Peer, r.endsHere()
	usable := func(to *face) bool {
		return to != r.from && (to.kind == App || !appsOnly) && !slices.Contains(asked, to)
	}
	next := t.lookup(in.Name, fromPeer, usable).face
	if in.Hint != "" && (next == nil || next.kind != App) {
		return cmp.Or(t.lookup(in.Hint, fromPeer, usable).face, next)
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
	r := t.lookup(name, true, func(*face) bool { return true })
	if r.face == nil {
		return nil, 2 * maxHops
	}
	return r.face, r.distance + 1
}

package forward

import "meshcache/ndnshim/packet"

func init() {
	strategies["ccd"] = func(f *Forwarder) strategy { return onePath{f, ccd{}} }
	strategies["cls"] = func(f *Forwarder) strategy { return onePath{f, cls{}} }
}

// A compass is the part in which CCD and CLS differ.
type compass interface {
	// choose returns the crumb that r should follow from a router hsrc hops
	// below the server, or nil.
	choose(t *trail, r *request, hsrc int) *face
	// isNews reports whether the router above must hear that its Hcache for us
	// has changed. Zero means no copy.
	isNews(old, v uint8) bool
}

// ccd, cache-aware routing by comparing distance, goes to the nearest copy
// unless the server is nearer.
type ccd struct{}

func (ccd) choose(t *trail, r *request, hsrc int) *face {
	if c := t.nearest(r.from); hsrc >= int(c.hops) || r.fields.Has(packet.Trail) {
		return c.out
	}
	return nil
}

// isNews is the paper's rule that stops an update. A copy that moves away
// changes the least Hcache only if it was strictly the nearest.
func (ccd) isNews(old, v uint8) bool { return old != v }

// cls, chunk caching location and searching, knows no distances to copies. It
// follows crumbs only in the lower half of the path from the server to the
// edge, whose length it takes from the Interest's hop count.
type cls struct{}

func (cls) choose(t *trail, r *request, hsrc int) *face {
	if hsrc >= int(r.fields.Hops) || r.fields.Has(packet.Trail) {
		return t.latest(r.from).out
	}
	return nil
}

func (cls) isNews(old, v uint8) bool { return (old == 0) != (v == 0) }

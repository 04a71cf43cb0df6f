package forward

import "meshcache/ndnshim/packet"

func init() { strategies["breadcrumbs"] = func(f *Forwarder) strategy { return breadcrumbs{lce{f}} } }

// breadcrumbs (Rosensweig and Kurose) caches everywhere, notes which way Data
// last went, and sends Interests after it while the note is recent. Nobody
// knows whether a copy is still there, or how far away.
type breadcrumbs struct{ lce }

func (s breadcrumbs) hit(r *request, c *stored) { s.drop(c.data.Name, r) }

func (s breadcrumbs) miss(r *request) (*face, packet.Fields) {
	t := s.trails.find(r.interest.Name)
	if t == nil || !r.mayFollow() {
		return nil, packet.Fields{}
	}
	// An Interest from the crumb's own face shows that the copy has gone.
	if s.now-t.used > s.config.CrumbLifetime || t.has(r.from) {
		s.trails.Remove(t.name)
		return nil, packet.Fields{}
	}
	t.used = s.now
	return t.crumbs[0].out, packet.Fields{}
}

func (s breadcrumbs) data(a *arrival) {
	goingDown := false
	for _, r := range a.requests {
		goingDown = goingDown || !r.fields.Has(packet.Trail)
		s.drop(a.data.Name, r)
	}
	if goingDown {
		s.keep(a)
	}
}

// drop leaves a crumb, in place of any other, for Data that answers r.
func (s breadcrumbs) drop(name packet.Name, r *request) {
	if !r.fromBelow() {
		return
	}
	t := s.trails.find(name)
	if t == nil {
		t = s.trails.add(name)
	}
	t.crumbs, t.used = append(t.crumbs[:0], crumb{out: r.from}), s.now
}

func (s breadcrumbs) deadEnd(name packet.Name, out *face) {
	if t := s.trails.find(name); t != nil && t.has(out) {
		s.trails.Remove(name)
	}
}

func (breadcrumbs) abandoned(packet.Name)             {}
func (breadcrumbs) updated(packet.Name, *face, uint8) {}
func (breadcrumbs) evicted(*stored)                   {}
func (breadcrumbs) handedBack(*arrival)               {}

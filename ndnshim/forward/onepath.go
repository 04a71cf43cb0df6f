package forward

import "meshcache/ndnshim/packet"

// onePath is the caching that CLS and CCD share. A path from the server to the
// edge holds one copy, and every router above that copy has a crumb toward it.
// A hit moves the copy one hop down, and an eviction one hop up.
//
// So a router has a copy or crumbs, never both. Each change ends in settle,
// which restores that and informs the router above.
type onePath struct {
	*Forwarder
	compass compass
}

func (s onePath) arrived(r *request) {
	if !r.fromBelow() {
		return
	}
	// V is 1 when nobody below has a crumb. A new crumb then waits for the Data.
	name, v := r.interest.Name, max(r.fields.V, 1)
	if t := s.trails.find(name); v > 1 || t != nil && t.has(r.from) {
		s.open(name).set(r.from, v)
	}
}

func (s onePath) hit(r *request, c *stored) {
	if r.fromBelow() {
		t := s.open(c.data.Name)
		s.handDown(t, r)
		s.settle(t)
	}
}

func (s onePath) miss(r *request) (*face, packet.Fields) {
	name := r.interest.Name
	var next *face
	t := s.trails.find(name)
	if t != nil && r.mayFollow() {
		_, hsrc := s.fib.server(name)
		next = s.compass.choose(t, r, hsrc)
	}
	if r.fields.Has(packet.Trail) {
		if next == nil { // our Nack removes the crumb above, so nothing may stay below it
			s.trails.Remove(name)
			s.store.remove(name)
		}
		return next, packet.Fields{}
	}
	if t == nil || len(t.crumbs) == 0 {
		s.trails.Remove(name)
		return nil, packet.Fields{V: 1}
	}

	v := s.distance(t)
	if r.fromBelow() && r.fields.V <= 1 {
		v = 2 // the copy will be made one hop below this router
	}
	if next != nil {
		s.tell(t, v) // the Update-Interest goes up as the Cache-Interest goes down
	} else {
		t.told = v
	}
	return next, packet.Fields{V: v}
}

func (s onePath) data(a *arrival) {
	name := a.data.Name
	if !a.handedOver() && s.trails.find(name) == nil && s.store.peek(name) == nil {
		return
	}
	t := s.open(name)
	if a.handedOver() {
		t.told = 1
	}
	if len(t.crumbs) == 0 {
		s.keep(a)
	} else {
		for _, r := range a.requests {
			if r.fromBelow() {
				s.handDown(t, r)
			}
		}
	}
	s.settle(t)
}

// handDown has the next router on r's side hold a copy, unless one further
// down has crumbs and will see to that. V speaks only of the Interest's name.
func (s onePath) handDown(t *trail, r *request) {
	if r.fields.V <= 1 || r.interest.Name != t.name {
		t.set(r.from, 1)
		r.marks = packet.Keep
	}
}

func (s onePath) updated(name packet.Name, from *face, v uint8) {
	if in, _ := s.fib.server(name); in == from {
		return
	}
	t := s.open(name)
	if t.remove(from); v > 0 {
		t.set(from, v)
	}
	s.settle(t)
}

func (s onePath) evicted(c *stored) {
	s.trails.Remove(c.data.Name)
	if in, _ := s.fib.server(c.data.Name); in != nil && in.kind == Peer {
		s.send(in, packet.Frame{Packet: c.data.Wire, Fields: packet.Fields{Flags: packet.Evicted, Age: s.now - c.born}})
	}
}

// handedBack keeps a copy from below, unless another branch has one too.
func (s onePath) handedBack(a *arrival) {
	t := s.trails.find(a.data.Name)
	if t == nil || !t.has(a.from) { // also ends a copy's travels round a routing loop
		return
	}
	if t.remove(a.from); len(t.crumbs) == 0 {
		s.keep(a)
	}
	s.settle(t)
}

func (s onePath) deadEnd(name packet.Name, out *face) {
	if t := s.trails.find(name); t != nil {
		t.remove(out)
	}
}

func (s onePath) abandoned(name packet.Name) {
	if t := s.trails.find(name); t != nil {
		s.settle(t)
	}
}

// open returns the trail of name, new if need be.
func (s onePath) open(name packet.Name) *trail {
	t := s.trails.find(name)
	if t == nil {
		t = s.trails.add(name)
		t.told = s.distance(t)
	}
	return t
}

func (s onePath) settle(t *trail) {
	if len(t.crumbs) > 0 {
		s.store.remove(t.name)
	} else {
		s.trails.Remove(t.name)
	}
	s.tell(t, s.distance(t))
}

// distance is the Hcache that the router above should have for us, or zero.
func (s onePath) distance(t *trail) uint8 {
	if c := t.nearest(nil); c.out != nil {
		return min(c.hops, maxHops) + 1
	}
	if s.store.peek(t.name) != nil {
		return 1
	}
	return 0
}

// tell sends an Update-Interest toward the server, if v is news there.
func (s onePath) tell(t *trail, v uint8) {
	news := s.compass.isNews(t.told, v)
	t.told = v
	if !news {
		return
	}
	if in, _ := s.fib.server(t.name); in != nil && in.kind == Peer {
		s.counts.Updates++
		update := packet.Interest{Name: t.name, Nonce: s.nonces.Uint32()}
		s.send(in, packet.Frame{Packet: update.Encode(), Fields: packet.Fields{Flags: packet.Returned, V: v}})
	}
}

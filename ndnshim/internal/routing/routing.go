// Package routing spreads NDN prefixes over the mesh by destination-sequenced
// distance vector (Perkins and Bhagwat). It does no I/O.
//
// A route gives way only to a higher sequence number, or to a shorter distance
// under the same one, so routes never form a loop. Whoever loses a route floods
// the next, odd number, which ends it everywhere with no counting to infinity.
// If the origin still serves the prefix, it answers with the next even one.
package routing

import (
	"iter"
	"maps"
	"slices"
	"time"

	"meshcache/ndnshim/packet"
)

// MaxPrefixSize is the longest prefix, in encoded bytes.
const MaxPrefixSize = 256

const (
	maxRoutes   = 2048
	maxDistance = 32

	refreshGap    = 5 * time.Second
	routeLifetime = 16 * time.Second // three refreshes may be lost
	// A withdrawal outlasts any route that has missed it.
	withdrawalLifetime = 2 * routeLifetime
)

// A Hop is one way to a prefix.
type Hop struct {
	Neighbour string
	Distance  int
}

type route struct {
	offer
	via     *neighbour // nil if the route is our own, or withdrawn
	expiry  time.Duration
	changed bool // since it was last advertised
}

type neighbour struct {
	id       string
	origin   uint64 // as last heard
	needsAll bool
}

// A Table is one agent's routes. It is not safe for concurrent use.
type Table struct {
	origin     uint64
	sequence   uint32 // the highest used for our own prefixes
	routes     map[packet.Name][]*route
	size       int
	neighbours map[string]*neighbour
	now        time.Duration
	refreshAt  time.Duration
	due        bool // there is something to advertise

	send    func(neighbour string, advert []byte)
	changed func(prefix packet.Name)
}

// New returns an empty table. origin must be random and new at each start: an
// AP has no memory of its sequence numbers. changed is told of each prefix
// whose Hops have changed, and may call Hops.
func New(origin uint64, send func(neighbour string, advert []byte), changed func(packet.Name)) *Table {
	return &Table{
		origin: origin, send: send, changed: changed,
		routes: make(map[packet.Name][]*route), neighbours: make(map[string]*neighbour),
	}
}

// Hops returns the best way to each other agent that serves exactly prefix.
func (t *Table) Hops(prefix packet.Name) (hops []Hop) {
	for _, r := range t.routes[prefix] {
		if r.via != nil {
			hops = append(hops, Hop{r.via.id, int(r.distance)})
		}
	}
	return hops
}

// Prefixes yields every prefix that has Hops, and some that have none.
func (t *Table) Prefixes() iter.Seq[packet.Name] { return maps.Keys(t.routes) }

// Announce says that this agent serves prefix, and reports whether there was room.
func (t *Table) Announce(prefix packet.Name) bool {
	r := t.find(prefix, t.origin)
	if r != nil && r.live() {
		return true
	}
	if r == nil {
		if r = t.add(prefix, t.origin); r == nil {
			return false
		}
	}
	t.renew(r)
	return true
}

// Withdraw undoes Announce.
func (t *Table) Withdraw(prefix packet.Name) {
	if r := t.find(prefix, t.origin); r != nil {
		t.end(r, r.sequence)
	}
}

// AddNeighbour starts to exchange routes with a direct neighbour.
func (t *Table) AddNeighbour(id string) {
	t.neighbours[id], t.due = &neighbour{id: id, needsAll: true}, true
}

// RemoveNeighbour ends the routes through a neighbour.
func (t *Table) RemoveNeighbour(id string) {
	if n := t.neighbours[id]; n != nil {
		delete(t.neighbours, id)
		t.endThrough(n)
	}
}

// Receive takes an advert. One from a stranger is ignored.
func (t *Table) Receive(from string, advert []byte) error {
	sender, offers, err := parseAdvert(advert)
	n := t.neighbours[from]
	if err != nil || n == nil {
		return err
	}
	if n.origin != sender { // it has just started, and knows nothing
		n.origin, n.needsAll, t.due = sender, true, true
		t.endThrough(n)
	}
	for _, o := range offers {
		t.consider(n, o)
	}
	return nil
}

func (t *Table) consider(from *neighbour, o offer) {
	r := t.find(o.prefix, o.origin)
	if r == nil {
		if !o.live() || o.distance >= maxDistance {
			return
		}
		if r = t.add(o.prefix, o.origin); r == nil {
			return
		}
	}
	newer := o.sequence > r.sequence
	switch {
	case o.sequence < r.sequence:
		t.mark(r) // the neighbour has missed something
	case o.origin == t.origin && newer && r.live():
		t.sequence = max(t.sequence, o.sequence)
		t.renew(r)
	case o.origin == t.origin || !o.live():
		if newer {
			t.end(r, o.sequence)
		}
	case o.distance >= maxDistance:
	case newer || o.distance+1 < r.distance:
		r.sequence, r.distance, r.via, r.expiry = o.sequence, o.distance+1, from, t.now+routeLifetime
		t.mark(r)
		t.changed(r.prefix)
	case from == r.via && o.distance < r.distance:
		r.expiry = t.now + routeLifetime
	}
}

// Tick expires routes and sends adverts. Call it every few tens of
// milliseconds, with the time since any fixed moment.
func (t *Table) Tick(now time.Duration) {
	t.now = now
	refresh := now >= t.refreshAt
	if refresh {
		t.refreshAt = now + refreshGap
		t.expire()
	}
	if !refresh && !t.due {
		return
	}
	all := t.all()
	for _, n := range t.neighbours {
		n.needsAll = n.needsAll || refresh
		t.advertise(n, all)
	}
	for _, r := range all {
		r.changed = false
	}
	t.due = false
}

func (t *Table) advertise(to *neighbour, routes []*route) {
	advert := newAdvert(t.origin)
	for _, r := range routes {
		if r.via == to || !r.changed && !to.needsAll {
			continue
		}
		if len(advert)+offerHeaderSize+len(r.prefix) > maxAdvertSize {
			t.send(to.id, advert)
			advert = newAdvert(t.origin)
		}
		advert = r.append(advert)
	}
	if to.needsAll || len(advert) > advertHeaderSize {
		t.send(to.id, advert)
	}
	to.needsAll = false
}

func (t *Table) expire() {
	for _, r := range t.all() {
		switch {
		case t.now < r.expiry:
		case !r.live():
			t.remove(r)
		case r.via != nil:
			t.end(r, r.sequence)
		}
	}
}

func (t *Table) renew(own *route) {
	t.sequence = (t.sequence | 1) + 1
	own.sequence = t.sequence
	t.mark(own)
}

// end withdraws a route under the first odd number from sequence on.
func (t *Table) end(r *route, sequence uint32) {
	r.sequence, r.via, r.expiry = sequence|1, nil, t.now+withdrawalLifetime
	if r.origin == t.origin {
		t.sequence = max(t.sequence, r.sequence)
	}
	t.mark(r)
	t.changed(r.prefix)
}

func (t *Table) endThrough(n *neighbour) {
	for _, r := range t.all() {
		if r.via == n {
			t.end(r, r.sequence)
		}
	}
}

func (t *Table) mark(r *route) { r.changed, t.due = true, true }

func (t *Table) all() []*route {
	all := make([]*route, 0, t.size)
	for _, routes := range t.routes {
		all = append(all, routes...)
	}
	return all
}

func (t *Table) find(prefix packet.Name, origin uint64) *route {
	for _, r := range t.routes[prefix] {
		if r.origin == origin {
			return r
		}
	}
	return nil
}

// add returns a new route, withdrawn under the lowest number, or nil if the
// table is full of routes that are live or whose end is still to be told.
func (t *Table) add(prefix packet.Name, origin uint64) *route {
	if t.size == maxRoutes {
		all := t.all()
		i := slices.IndexFunc(all, func(r *route) bool { return !r.live() && !r.changed })
		if i < 0 {
			return nil
		}
		t.remove(all[i])
	}
	r := &route{offer: offer{prefix: prefix, origin: origin, sequence: 1}}
	t.routes[prefix] = append(t.routes[prefix], r)
	t.size++
	return r
}

func (t *Table) remove(gone *route) {
	t.size--
	t.routes[gone.prefix] = slices.DeleteFunc(t.routes[gone.prefix], func(r *route) bool { return r == gone })
	if len(t.routes[gone.prefix]) == 0 {
		delete(t.routes, gone.prefix)
	}
}

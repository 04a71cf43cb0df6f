package cush

type entry[V any] struct {
	key             uint64
	weight          int64
	value           V
	prev, next      *entry[V]
	hot, referenced bool
}

// A ring is a clock face. New entries go just behind the hand.
type ring[V any] struct {
	hand   *entry[V]
	count  int
	weight int64
}

func (r *ring[V]) push(e *entry[V]) {
	if r.hand == nil {
		e.prev, e.next, r.hand = e, e, e
	} else {
		e.prev, e.next = r.hand.prev, r.hand
		e.prev.next, e.next.prev = e, e
	}
	r.count++
	r.weight += e.weight
}

func (r *ring[V]) remove(e *entry[V]) {
	e.prev.next, e.next.prev = e.next, e.prev
	r.count--
	r.weight -= e.weight
	switch {
	case r.count == 0:
		r.hand = nil
	case r.hand == e:
		r.hand = e.next
	}
}

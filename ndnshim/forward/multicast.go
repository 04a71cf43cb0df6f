package forward

import "meshcache/ndnshim/packet"

// A Forwarding says how many of its routes an Interest takes. It is what NFD
// calls a strategy; a [Strategy] here is about caching.
type Forwarding uint8

const (
	// Inherited is the forwarding of the next shorter prefix, or else BestRoute.
	Inherited Forwarding = iota
	// BestRoute takes one route, and another only if that fails.
	BestRoute
	// Multicast takes all at once, as sync protocols need.
	Multicast
)

// SetForwarding chooses for the names under a prefix. The caller bounds the
// number of prefixes.
func (f *Forwarder) SetForwarding(prefix packet.Name, how Forwarding) {
	if how == Inherited {
		delete(f.forwarding, prefix)
	} else {
		f.forwarding[prefix] = how
	}
}

func (f *Forwarder) isMulticast(r *request) bool {
	if len(f.forwarding) == 0 || r.fields.Has(packet.Trail) {
		return false
	}
	how := BestRoute
	for prefix := range r.interest.Name.Prefixes() {
		if chosen, ok := f.forwarding[prefix]; ok {
			how = chosen
		}
	}
	return how == Multicast
}

// multicast sends r on every route but the way that it came. An agent has a
// route toward each other agent that serves the prefix, so all are reached. Its
// nonce is dead from now on, so no agent passes it on twice.
//
// Most such Interests are never answered, and none is refused: a group of one
// has no route, and a Nack from one member says nothing of the others.
func (f *Forwarder) multicast(e *entry, r *request) {
	f.dead.add(r, f.now)
	e.multicast, e.upstream, e.following, e.patience = true, nil, false, 0
	f.pit.schedule(e)
	// Members often send the same name at once, and each must hear of it.
	repeat := len(e.awaited) > 0 && f.now-e.sentAt < retransmitGap
	if repeat {
		f.counts.Aggregated++
	} else {
		e.asked, e.sentAt = e.asked[:0], f.now
	}
	for next := f.fib.next(r, e.asked); next != nil; next = f.fib.next(r, e.asked) {
		e.asked = append(e.asked, next)
		f.ask(e, r, next, packet.Fields{})
	}
}

package forward

import (
	"slices"
	"time"

	"meshcache/ndnshim/packet"
)

const (
	maxLifetime = time.Minute

	// A face's own Interest goes upstream again after retransmitGap. Another
	// face's does so only if it outlives the one upstream by outliveMargin.
	retransmitGap = 10 * time.Millisecond
	outliveMargin = 250 * time.Millisecond

	// maxPatience is the longest wait for a crumb before asking the server.
	maxPatience = 250 * time.Millisecond
)

func (f *Forwarder) onInterest(from *face, frame *packet.Frame) error {
	in, err := packet.ParseInterest(frame.Packet)
	if err == nil && !in.HasNonce {
		in, err = in.WithNonce(f.nonces.Uint32())
	}
	if err != nil {
		return err
	}
	if in.HasHopLimit && in.HopLimit == 0 || frame.Fields.Hops > maxHops || from.kind != App && in.Name.HasPrefix(localhost) {
		f.counts.OutOfScope++
		return nil
	}
	if frame.Fields.Has(packet.Returned) {
		if f.keeper != nil {
			f.keeper.updated(in.Name, from, frame.Fields.V)
		}
		return nil
	}
	if in.HasHopLimit {
		in = in.WithHopSpent()
	}
	r := &f.request
	*r = request{
		from: from, interest: in, fields: frame.Fields, token: frame.Token,
		expiry: f.now + min(in.Lifetime, maxLifetime), size: requestOverhead + 2*cap(in.Wire),
	}
	f.admit(r)
	return nil
}

// admit answers a request, refuses it, or enters it in the PIT.
func (f *Forwarder) admit(r *request) {
	q := r.question()
	e, multicast := f.pit.find(q), f.isMulticast(r)
	if f.dead.contains(r, f.now) || e != nil && e.looped(r) {
		f.counts.Loops++
		if !multicast { // which may well arrive by two ways
			f.nack(r, packet.Duplicate)
		}
		return
	}
	f.strategy.arrived(r)
	if c := f.store.find(q, f.now); c != nil {
		f.answerFromStore(r, c)
		return
	}
	f.counts.Misses++
	if !f.pit.hasRoom(r) {
		f.counts.Congested++
		f.nack(r, packet.Congestion)
		return
	}
	if e == nil {
		e = f.pit.add(q)
	}
	again := f.pit.join(e, r)
	switch {
	case multicast:
		f.multicast(e, r)
		return
	case e.upstream == nil:
	case again && f.now-e.sentAt >= retransmitGap, r.expiry > e.sentExpiry+outliveMargin:
		e.direct, e.asked = true, e.asked[:0]
	default:
		f.counts.Aggregated++
		f.pit.schedule(e)
		return
	}
	f.dispatch(e, packet.NoRoute)
}

// dispatch sends the entry's latest Interest along a crumb or toward the
// server. If there is no way left it refuses the entry, for the given reason.
func (f *Forwarder) dispatch(e *entry, reason packet.Reason) {
	r := &e.requests[len(e.requests)-1]
	if e.direct {
		r.fields.Flags |= packet.Direct
	}
	next, fields := f.strategy.miss(r)
	e.following, e.patience = next != nil, 0
	switch {
	case e.following:
		fields.Flags |= packet.Trail
		if !e.trail {
			f.counts.CrumbsFollowed++
			e.patience = f.now + min(maxPatience, (r.expiry-f.now)/4) + 1
		}
	case !e.trail: // a Cache-Interest never turns to the server: its sender does
		next = f.fib.next(r, e.asked)
		fields.Flags |= r.fields.Flags & packet.Direct
	}
	if next == nil {
		f.counts.Refused++
		for i := range e.requests {
			f.nack(&e.requests[i], reason)
		}
		f.abandon(e)
		return
	}
	if !e.following {
		e.asked = append(e.asked, next)
	}
	e.upstream, e.nonce, e.sentAt, e.sentExpiry = next, r.interest.Nonce, f.now, r.expiry
	f.pit.schedule(e)
	f.ask(e, r, next, fields)
}

// ask sends r upstream, and welcomes that face's Data.
func (f *Forwarder) ask(e *entry, r *request, next *face, fields packet.Fields) {
	fields.Hops = r.fields.Hops + 1
	if next.kind != Peer {
		fields = packet.Fields{}
	}
	if !slices.Contains(e.awaited, next) {
		e.awaited = append(e.awaited, next)
	}
	f.send(next, packet.Frame{Packet: r.interest.Wire, Fields: fields})
}

func (f *Forwarder) onNack(from *face, frame *packet.Frame) error {
	in, err := packet.ParseInterest(frame.Packet)
	if err != nil {
		return err
	}
	q := (&request{interest: in}).question()
	// Our Cache-Interest may serve an entry of either sort.
	for _, q.trail = range [...]bool{false, true} {
		e := f.pit.find(q)
		if e != nil && e.upstream == from && e.nonce == in.Nonce && e.following == frame.Fields.Has(packet.Trail) {
			f.retry(e, frame.Nack)
		}
	}
	return nil
}

// retry finds another way for an entry whose upstream has failed it.
func (f *Forwarder) retry(e *entry, reason packet.Reason) {
	if e.following {
		f.counts.DeadEnds++
		f.keeper.deadEnd(e.requests[0].interest.Name, e.upstream)
		reason, e.direct = packet.NoRoute, e.direct || f.config.SingleCrumb && !e.trail
	}
	// An evicted copy may have come up while the Interest went down.
	if c := f.store.find(e.question, f.now); c != nil {
		f.retire(e)
		for i := range e.requests {
			f.answerFromStore(&e.requests[i], c)
		}
		return
	}
	f.dispatch(e, reason)
}

// abandon ends an entry that got no Data.
func (f *Forwarder) abandon(e *entry) {
	f.pit.remove(e)
	if f.keeper != nil {
		f.keeper.abandoned(e.name)
	}
}

// retire ends an entry that got its Data, and remembers its nonces in case one
// of the Interests is still circling.
func (f *Forwarder) retire(e *entry) {
	for i := range e.requests {
		f.dead.add(&e.requests[i], f.now)
	}
	f.counts.Satisfied++
	f.pit.remove(e)
}

func (f *Forwarder) nack(r *request, reason packet.Reason) {
	f.send(r.from, packet.Frame{
		Packet: r.interest.Wire, Token: r.token, Nack: reason,
		Fields: packet.Fields{Flags: r.fields.Flags & packet.Trail},
	})
}

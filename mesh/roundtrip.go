package mesh

import (
	"slices"
	"sync/atomic"
	"time"

	"meshcache/mesh/internal/wire"
)

// Every deadline for a member follows the round trips measured to it. An echo is
// a poll, which every release answers, whose call number is the time of sending.
// So an answer counts however late it is, and needs no state.

const (
	echoRoundsPerTick = 4
	echoesPerRound    = 2 // beside those for members that memberlist has given up
	echoUnit          = 100 * time.Microsecond
	maxRoundTrip      = 30 * time.Second
	// estimateLife is the age at which a new sample replaces an estimate whole.
	estimateLife = 8 * time.Second
	// minSurge keeps the jitter of a fast link from counting as a queue.
	minSurge = 250 * time.Millisecond
	// surgeTicks is how long one member's surge is feared for the others.
	surgeTicks = 10
	// deafTicks is how long a member may talk without ever answering.
	deafTicks = 30
)

// An estimate is the smoothed round trip of RFC 6298, with its variation.
type estimate struct {
	smoothed, variation, latest time.Duration
	at                          time.Time
	recent                      [4]time.Duration // the newest first
}

// add reports whether the sample shows a queue that was not there before.
func (e *estimate) add(sample time.Duration, now time.Time) (surge bool) {
	surge = sample > max(2*e.prudent(), minSurge)
	// Samples come at any interval, so the past fades with time too.
	gain := max(float64(now.Sub(e.at))/float64(estimateLife), 1.0/8)
	if gain >= 1 {
		e.smoothed, e.variation = sample, sample/4
		e.recent = [...]time.Duration{sample, sample, sample, sample}
	} else {
		deviation := sample - e.smoothed
		e.variation += time.Duration(min(2*gain, 1) * float64(deviation.Abs()-e.variation))
		e.smoothed += time.Duration(gain * float64(deviation))
		e.recent = [...]time.Duration{sample, e.recent[0], e.recent[1], e.recent[2]}
	}
	e.latest, e.at = sample, now
	return surge
}

// prudent is above the latest sample at once, and falls by degrees.
func (e *estimate) prudent() time.Duration {
	return max(e.smoothed+min(4*e.variation, 2*max(e.smoothed, e.latest)), e.latest+e.latest/4)
}

// least tells a queue that stands from a busy processor, which only delays some.
func (e *estimate) least() time.Duration { return slices.Min(e.recent[:]) }

// A timing is what is known of the way to a member. It is guarded by Node.mu.
type timing struct {
	estimate
	asked time.Time   // when the last echo went
	owed  time.Time   // when the first went that has no answer; zero if none
	heard time.Time   // when anything last came
	inUse atomic.Bool // it is worth an echo soon
}

// RoundTrip returns a time within which a member is likely to answer, and the
// least that it has taken lately, or zeros if none has been measured. Silence does
// not raise them; only late answers do. It is cheap, and has the member measured
// more often.
func (n *Node) RoundTrip(id ID) (likely, least time.Duration) {
	n.mu.RLock()
	defer n.mu.RUnlock()
	m := n.members[id]
	if m == nil {
		return 0, 0
	}
	m.timing.inUse.Store(true)
	return m.timing.prudent(), m.timing.least()
}

// echo is the work of one round. The members take turns at one echo a tick, and
// those that are in use, new or overdue have the others.
func (n *Node) echo(round int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	members := slices.Clone(n.view.nearest)
	slices.SortFunc(members, func(a, b *member) int { return a.timing.asked.Compare(b.timing.asked) })
	spare := echoesPerRound
	for i, m := range members {
		p := &m.timing
		overdue := !p.owed.IsZero() && time.Since(p.owed) > p.prudent()
		switch {
		case m.reprieved:
			n.review(m)
		case i == 0 && round%echoRoundsPerTick == 0, spare > 0 && (p.inUse.Load() || overdue || p.at.IsZero()):
			spare--
			n.sendEcho(m)
		}
	}
}

func (n *Node) echoClock() uint32 { return uint32(time.Since(n.started)/echoUnit) & callNumber }

// sendEcho tells the member of the estimate too. The caller holds mu.
func (n *Node) sendEcho(m *member) {
	p := &m.timing
	p.inUse.Store(false)
	p.asked = time.Now()
	if p.owed.IsZero() {
		p.owed = p.asked
	}
	n.send(m.addr, kindPoll, wire.Message(nil).Uint32(echoCall|n.echoClock()).Varint(uint64(p.latest/time.Millisecond)))
}

// onEcho has a member measured soon if that has found the way much slower.
func (n *Node) onEcho(from ID, theirs time.Duration) {
	n.mu.RLock()
	defer n.mu.RUnlock()
	if m := n.members[from]; m != nil && theirs > max(2*m.timing.prudent(), minSurge) {
		m.timing.inUse.Store(true)
	}
}

func (n *Node) onEchoReply(from ID, call uint32) {
	sample := time.Duration((n.echoClock()-call)&callNumber+1) * echoUnit
	n.mu.Lock()
	defer n.mu.Unlock()
	m := n.members[from]
	if m == nil || sample > maxRoundTrip {
		return
	}
	m.timing.owed = time.Time{}
	if m.reprieved {
		n.dissenter = m.addr // an exchange of lists lets it refute the verdict
	}
	if m.timing.add(sample, time.Now()) {
		m.failed = time.Time{} // it was judged by a deadline that knew of no queue
		n.surge = m.timing.estimate
		for _, other := range n.view.nearest {
			other.timing.inUse.Store(true) // they may share the queue
		}
	}
}

// noteHeard is for any word from a member, which shows that it lives.
func (n *Node) noteHeard(from ID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if m := n.members[from]; m != nil {
		m.timing.heard = time.Now()
	}
}

// review decides on a member that memberlist, whose deadlines are fixed, has
// given up. It goes down once it has been silent for as long as that verdict
// takes, and has let several round trips pass. The caller holds mu.
func (n *Node) review(m *member) {
	p, roundTrip := &m.timing, m.timing.prudent()
	if time.Since(n.surge.at) < surgeTicks*n.tick {
		roundTrip = max(roundTrip, n.surge.prudent())
	}
	if !p.owed.IsZero() {
		owed, patience := time.Since(p.owed), max(4*roundTrip, n.tick/2)
		silent := time.Since(p.heard) >= suspicionProbes*n.config.Load().probeGap
		if owed >= patience && (silent || owed >= deafTicks*n.tick) {
			n.update(m, func() { m.reprieved = false })
			return
		}
	}
	n.sendEcho(m)
}

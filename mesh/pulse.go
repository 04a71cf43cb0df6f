package mesh

import (
	"time"

	"meshcache/mesh/internal/digest"
	"meshcache/mesh/internal/secure"
	"meshcache/mesh/internal/wire"
)

// A pulse tells one member what is new, and how far this node has got in each of
// its sequences, so that any pulse shows up the loss of those before it. A member
// gets one when there is news, one more after that, and otherwise takes its turn.

const (
	maxChanges     = 320 // in one datagram
	maxPulses      = 4   // to one member at one time
	settleTicks    = 4   // before lists that differ are compared
	nearMembers    = 8   // get news at every tick
	middleMembers  = 32  // at every second tick
	farMemberTicks = 8
)

type pulse struct {
	answer  bool   // the sender has yet to hear from the receiver
	roster  uint32 // a hash of the members that are up
	stamp   uint64 // of the notice log
	advert  uint64 // version
	first   uint64 // the number of the first change, or else of the next
	changes []digest.Change
}

// told is what a member has been sent.
type told struct {
	next, stamp, advert uint64
	repeat              bool
}

func (p pulse) encode() wire.Message {
	m := wire.Message(nil).Bool(p.answer).Uint32(p.roster).Uint64(p.stamp).Varint(p.advert).Varint(p.first).Count(len(p.changes))
	for _, c := range p.changes {
		m = m.Uint32(uint32(c))
	}
	return m
}

func decodePulse(r *wire.Reader) (pulse, error) {
	p := pulse{answer: r.Bool(), roster: r.Uint32(), stamp: r.Uint64(), advert: r.Varint(), first: r.Varint()}
	p.changes = make([]digest.Change, r.Count(maxChanges))
	for i := range p.changes {
		p.changes[i] = digest.Change(r.Uint32())
	}
	return p, r.Err()
}

// pulse is the work of one tick.
func (n *Node) pulse(round int) {
	head, stamp := n.journal.Head(), n.notices.Stamp()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.forget()
	n.trimHints()
	n.refresh()
	for rank, m := range n.view.nearest {
		period := farMemberTicks
		if rank < nearMembers {
			period = 1
		} else if rank < middleMembers {
			period = 2
		}
		urgent := m.ipHops == 0 || m.told.stamp != stamp
		news := m.told.next != head || m.told.advert != n.self.advert.version || m.told.repeat
		if urgent || news && (round+rank)%period == 0 || round%len(n.view.nearest) == rank {
			n.tell(m, m.ipHops == 0)
		}
	}
}

// tell brings a member up to date. The caller holds mu.
func (n *Node) tell(m *member, answer bool) {
	was := m.told
	p := pulse{answer: answer, roster: n.view.roster, stamp: n.notices.Stamp(), advert: n.self.advert.version}
	if was.advert != p.advert {
		n.send(m.addr, kindAdvert, n.self.advert.encode())
	}
	next := was.next
	for range maxPulses {
		p.first, p.changes = n.journal.Since(next, maxChanges)
		n.send(m.addr, kindPulse, p.encode())
		if next = p.first + uint64(len(p.changes)); len(p.changes) < maxChanges {
			break
		}
	}
	m.told = told{next: next, stamp: p.stamp, advert: p.advert, repeat: next != was.next || p.stamp != was.stamp}
}

func (n *Node) onKnock(from secure.Peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if m := n.heard(from); m != nil {
		n.tell(m, false)
	} else {
		n.send(from.Addr, kindPulse, pulse{roster: n.view.roster}.encode())
	}
}

func (n *Node) onPulse(from secure.Peer, r *wire.Reader) {
	p, err := decodePulse(r)
	if err != nil {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	m := n.heard(from)
	if m == nil {
		return
	}
	if p.answer {
		n.tell(m, false)
	}
	if lost := !m.hints.follow(p.first, p.changes); lost || p.advert > m.advert.version {
		n.want(m)
	}
	if p.roster != n.view.roster {
		n.dispute(m)
	}
	if !n.notices.Covers(p.stamp) {
		n.behind.id, n.behind.stamp = m.id, p.stamp
	}
}

// dispute plans an exchange of member lists if they go on differing, which
// gossip under way does not explain. The caller holds mu.
func (n *Node) dispute(m *member) {
	switch age := time.Since(n.disputed); {
	case age > 8*settleTicks*n.tick:
		n.disputed = time.Now()
	case age > settleTicks*n.tick:
		n.dissenter, n.disputed = m.addr, time.Time{}
	}
}

// want asks a member to go back to what this node has. The caller holds mu.
func (n *Node) want(m *member) {
	n.send(m.addr, kindWant, wire.Message(nil).Bool(m.hints.needCopy).Varint(m.hints.next).Varint(m.advert.version))
}

func (n *Node) onWant(from secure.Peer, r *wire.Reader) {
	copying, next, advert := r.Bool(), r.Varint(), r.Varint()
	n.mu.Lock()
	defer n.mu.Unlock()
	if m := n.heard(from); m != nil && r.Err() == nil {
		// The next tick sends it, so that a burst of wants gets one answer.
		m.told.advert, m.told.repeat = advert, true
		if !copying {
			m.told.next = next
		}
	}
}

// Package roam keeps a diverted connection alive when its visitor moves to
// another AP. Its socket stays with its owner, and its frames are sent there.
//
//  1. The visitor's first frame at the new AP belongs to no flow that the
//     firewall knows. This stray is held, since the gateway would reset it.
//  2. The new AP searches: it asks the others, nearest first, whose flow it is.
//     The question crosses the mesh's authenticated link, so no visitor sees or
//     answers it.
//  3. The owner names its MAC. That is a lease: the firewall sends the flow's
//     frames there for as long as the owner confirms it.
//  4. A flow that nobody claims was never diverted, and goes on to the gateway.
//  5. Each AP leaves its two nearest peers a will, which lists its open flows.
//     If it dies, these heirs prod the visitors into sending a frame, and answer
//     the search that follows. The visitor's AP then sends a reset.
package roam

import (
	"context"
	"slices"
	"time"

	"meshcache/proxy/intercept/internal/frame"
)

// A Host is the AP's firewall and its way onto the LAN.
type Host interface {
	// Owner returns the MAC that takes a flow's frames if it was diverted here,
	// and otherwise zero.
	Owner(frame.Flow) frame.MAC
	// Open lists the diverted flows that their visitors have not closed.
	Open() []frame.Flow
	// Forward sends a flow's frames to its owner, and Pass leaves them to the
	// gateway. After Forget they are strays again.
	Forward(frame.Flow, frame.MAC)
	Pass(frame.Flow)
	Forget(frame.Flow)
	// Emit puts a frame on the LAN.
	Emit(frame.Frame)
	// Tell sends the visitor an empty segment in the server's name.
	Tell(f frame.Flow, flags byte, seq uint32)
}

// Peers are the other APs.
type Peers interface {
	// Nearest returns those that are up, nearest first.
	Nearest() []string
	Send(peer string, datagram []byte) error
}

const (
	// batchTime gathers a visitor's flows into one question.
	batchTime     = 10 * time.Millisecond
	sweepInterval = time.Second
	// After so many greetings, a silent peer is taken to know nothing of roaming.
	greetings = 5
	// mourning is how long a peer must be down before its flows are reset, which
	// cannot be undone if only its link was away.
	mourning  = 3 * time.Second
	queueSize = 512
)

// A Tracker follows the flows of visitors who have come from other APs, and
// answers for those of visitors who have left.
type Tracker struct {
	host   Host
	peers  Peers
	events chan func(now time.Time)

	// The rest belongs to Run's goroutine.
	due       time.Time // of the next step
	sweepAt   time.Time // of the next step that looks at every lease and legacy
	known     map[string]*peer
	searches  map[frame.Flow]*search
	searching map[frame.MAC]int // how many each visitor has
	leases    map[frame.Flow]*lease
	renewAt   time.Time
	will      will
	legacies  map[frame.Flow]*legacy
	doomed    map[frame.Flow]*doom
}

type peer struct {
	seen    time.Time // when it was last up
	speaks  bool      // it has sent a message
	greeted int
}

// New returns a tracker that does nothing until Run.
func New(host Host, peers Peers) *Tracker {
	return &Tracker{
		host: host, peers: peers, events: make(chan func(time.Time), queueSize), known: map[string]*peer{},
		searches: map[frame.Flow]*search{}, searching: map[frame.MAC]int{}, leases: map[frame.Flow]*lease{},
		legacies: map[frame.Flow]*legacy{}, doomed: map[frame.Flow]*doom{},
	}
}

// Run works until ctx ends.
func (t *Tracker) Run(ctx context.Context) {
	for timer := time.NewTimer(0); ; timer.Reset(time.Until(t.due)) {
		select {
		case <-ctx.Done():
			return
		case event := <-t.events:
			event(time.Now())
		case <-timer.C:
		}
		if now := time.Now(); !now.Before(t.due) {
			t.step(now)
		}
	}
}

// post never blocks. All that it may drop is sent again by someone.
func (t *Tracker) post(event func(now time.Time)) {
	select {
	case t.events <- event:
	default:
	}
}

// Stray takes a frame of a flow that the firewall does not know. It neither
// blocks nor keeps the frame.
func (t *Tracker) Stray(f frame.Frame) {
	s, ok := frame.Parse(f.Bytes)
	// Half of the queue is kept for the peers.
	if !ok || len(t.events) > queueSize/2 {
		return
	}
	if len(f.Bytes) > maxHeld {
		f.Bytes = nil
	}
	stray := stray{s, f.Clone()}
	t.post(func(now time.Time) {
		switch flow := s.Flow(); {
		case t.doomed[flow] != nil:
			t.reset(s)
		case t.leases[flow] != nil: // it was on its way here, or the firewall is new
			t.host.Forward(flow, t.leases[flow].mac)
			t.release(t.leases[flow].mac, stray)
		default:
			t.seek(stray, now)
		}
	})
}

// Receive takes a datagram from a peer. It neither blocks nor keeps the datagram.
func (t *Tracker) Receive(from string, datagram []byte) {
	if m, ok := decode(datagram); ok {
		t.post(func(now time.Time) { t.receive(from, m, now) })
	}
}

func (t *Tracker) receive(from string, m message, now time.Time) {
	if p := t.known[from]; p == nil || !p.speaks {
		t.wake(now, now) // it may be an heir
	}
	t.known[from] = &peer{seen: now, speaks: true}
	if m.kind == whose {
		t.answer(from, m.claims)
		return
	}
	for _, c := range m.claims {
		switch m.kind {
		case answer:
			t.hearLease(from, c, now)
			t.hearSearch(from, c, now)
		case bequeath:
			t.inherit(from, c.Flow, now)
		case revoke:
			t.disinherit(from, c.Flow)
		}
	}
}

func (t *Tracker) answer(to string, questions []claim) {
	var claims []claim
	for _, q := range questions {
		if owner := t.host.Owner(q.Flow); owner != nobody {
			claims = append(claims, claim{q.Flow, owner})
		} else if owner, sure := t.testify(q.Flow); sure {
			claims = append(claims, claim{q.Flow, owner})
		}
	}
	t.send(to, answer, claims)
}

// send sends one message even for no claims.
func (t *Tracker) send(to string, k kind, claims []claim) {
	for first := true; first || len(claims) > 0; first = false {
		n := min(len(claims), maxClaims)
		_ = t.peers.Send(to, message{k, claims[:n]}.encode()) // as if it were lost
		claims = claims[n:]
	}
}

// A round is one step's view of the mesh, and its questions for each peer.
type round struct {
	now       time.Time
	sweep     bool
	peers     []string // that are up, and take part or have yet to show it
	questions map[string][]claim
}

func (r *round) ask(peer string, f frame.Flow) {
	r.questions[peer] = append(r.questions[peer], claim{Flow: f})
}

func (t *Tracker) step(now time.Time) {
	r := &round{now: now, sweep: !now.Before(t.sweepAt), questions: map[string][]claim{}}
	if r.sweep {
		t.sweepAt = now.Add(sweepInterval)
	}
	t.due = t.sweepAt
	t.muster(r)
	if r.sweep {
		t.sweepLegacies(now)
		t.sweepLeases(r)
		t.sweepDoomed(now)
	}
	t.stepWill(r)
	t.stepSearches(r)
	for peer, claims := range r.questions {
		t.send(peer, whose, claims)
	}
}

// wake has the next step come by a time, though no sooner than batchTime.
func (t *Tracker) wake(by, now time.Time) {
	if soonest := now.Add(batchTime); by.Before(soonest) {
		by = soonest
	}
	if by.Before(t.due) {
		t.due = by
	}
}

// muster finds out which peers take part, before any visitor has to wait for it,
// and forgets those that are dead.
func (t *Tracker) muster(r *round) {
	r.peers = slices.DeleteFunc(t.peers.Nearest(), func(name string) bool {
		p := t.known[name]
		if p == nil {
			p = new(peer)
			t.known[name] = p
		}
		p.seen = r.now
		if !p.speaks && p.greeted <= greetings && (r.sweep || p.greeted == 0) {
			p.greeted++
			r.questions[name] = nil
		}
		return !p.speaks && p.greeted > greetings
	})
	for name, p := range t.known {
		if r.now.Sub(p.seen) > mourning {
			delete(t.known, name)
		}
	}
}

func (t *Tracker) isDead(name string) bool { return t.known[name] == nil }

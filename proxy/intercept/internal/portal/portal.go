// Package portal finds out which visitors a captive portal lets through. It
// knows no portal's API, and goes by what the gateway does with their packets.
//
// Most portals answer on port 80 of every address until a visitor has signed in.
// So as a visitor is active, the AP sends a probe in its name: a SYN to an
// address that no host has, which may not travel past the gateway. If that is
// accepted, the visitor is held. If it expires, at a gateway that has been seen
// to hold someone, the visitor has signed in. Neither a walled garden nor a dead
// uplink changes either answer.
//
// At any other gateway the evidence is weaker: a visitor counts as signed in
// while servers outside accept its HTTPS connections, or while the uplink is dead.
package portal

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"meshcache/proxy/intercept/internal/frame"
)

// These are outside of any venue, and no host has them (RFC 5737, RFC 3849).
var (
	Nowhere4 = netip.MustParseAddr("192.0.2.254")
	Nowhere6 = netip.MustParseAddr("2001:db8:ffff:ffff::fe")
)

const (
	// probePause keeps within the rate at which Linux sends ICMP errors.
	probePause = time.Second
	// A held visitor's probes count against the gateway's limit on SYNs. They are
	// rare, unless a server's answer suggests that it has just signed in.
	heldPause, hopefulPause = 3 * time.Second, 100 * time.Millisecond
	// probeWait is how long weaker evidence waits for the fate of a probe.
	probeWait = 500 * time.Millisecond
	// silenceTime is more than any round trip to the gateway should take.
	silenceTime = 5 * time.Second

	// lapseTime is how long weaker evidence lasts while the uplink lives.
	lapseTime = 2 * time.Minute
	// uplinkMemory is how long the uplink is taken to be as it was last found.
	uplinkMemory  = 10 * time.Second
	uplinkTimeout = 5 * time.Second
	sweepInterval = time.Second
	forgetTime    = time.Hour

	// MaxVisitors is how many are followed. The one who has been silent longest makes room.
	MaxVisitors = 2048
	maxGateways = 64
)

// A Visitor is one address of one device, since portals go by either.
type Visitor struct {
	MAC  frame.MAC
	Addr netip.Addr
}

// A Host is the AP. Only Reaches may take long.
type Host interface {
	// Divert says whether a visitor's new connections go to the cache.
	Divert(Visitor, bool)
	// Outside reports whether an address is one that the portal would guard.
	Outside(netip.Addr) bool
	// Probe sends a segment in a visitor's name, if this AP is not the gateway itself.
	Probe(frame.Segment) (sent bool)
	// Reaches reports whether a server accepts the AP's connection.
	Reaches(context.Context, netip.AddrPort) bool
}

// A Watch follows the visitors of one AP. It is safe for concurrent use.
type Watch struct {
	host  Host
	doubt chan struct{} // the uplink is to be checked

	mu       sync.Mutex
	visitors map[Visitor]*visitor
	holding  map[gateway]bool // those that have been seen to hold a visitor
	uplink   uplink
}

type gateway struct {
	mac frame.MAC
	is4 bool
}

type visitor struct {
	Visitor
	gateway  gateway
	seen     time.Time
	diverted bool

	probe             frame.Segment // the last one
	askedAt, probedAt time.Time     // when it was first and last sent
	pending           int           // how often it has been sent with no answer
	fate              fate          // of the last one that had

	securedAt time.Time // when a server outside last accepted its HTTPS
	onlyHTTP  bool      // since then, something has accepted its HTTP
}

// isUnheeded reports whether its probes seem to expire in silence. A gateway
// rations its ICMP, and may send none.
func (v *visitor) isUnheeded() bool { return v.pending > 2 && time.Since(v.askedAt) > silenceTime }

type fate int

const (
	unknown fate = iota
	accepted
	expired
)

type uplink struct {
	server   netip.AddrPort // to try it with
	answered bool           // that server has, once
	dead     bool
	foundAt  time.Time
}

// New returns a watch that has nobody diverted.
func New(host Host) *Watch {
	return &Watch{host: host, doubt: make(chan struct{}, 1), visitors: map[Visitor]*visitor{}, holding: map[gateway]bool{}}
}

// FromVisitor takes a visitor's SYN, FIN or DNS query. Only these set off probes,
// since a frame in the name of one who has left would mislead the bridges.
func (w *Watch) FromVisitor(bytes []byte) {
	s, ok := frame.Parse(bytes)
	if !ok {
		if s, ok = frame.ParseAddresses(bytes); !ok {
			return
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	id, via, outward := Visitor{s.FromMAC, s.From.Addr()}, gateway{s.ToMAC, s.From.Addr().Is4()}, w.host.Outside(s.To.Addr())
	v := w.visitors[id]
	if outward || w.holding[via] {
		v = w.meet(id)
		v.gateway = via
	}
	if v == nil {
		return
	}
	if outward && s.Opens() && !w.uplink.answered {
		w.uplink.server = s.To
	}
	v.seen = time.Now()
	if v.fate == accepted {
		w.probe(v, heldPause)
	} else {
		w.probe(v, probePause)
	}
}

func (w *Watch) meet(id Visitor) *visitor {
	if v := w.visitors[id]; v != nil {
		return v
	}
	if len(w.visitors) >= MaxVisitors {
		var oldest *visitor
		for _, v := range w.visitors {
			if oldest == nil || v.seen.Before(oldest.seen) {
				oldest = v
			}
		}
		w.forget(oldest)
	}
	w.visitors[id] = &visitor{Visitor: id}
	return w.visitors[id]
}

func (w *Watch) forget(v *visitor) {
	delete(w.visitors, v.Visitor)
	if v.diverted {
		w.host.Divert(v.Visitor, false)
	}
}

func (w *Watch) probe(v *visitor, pause time.Duration) {
	if time.Since(v.probedAt) < pause {
		return
	}
	nowhere := Nowhere6
	if v.Addr.Is4() {
		nowhere = Nowhere4
	}
	// While there is no answer the probe stays the same, so that a slow one counts.
	if v.pending == 0 {
		v.askedAt = time.Now()
		v.probe = frame.Segment{
			FromMAC: v.MAC, From: frame.AnyPort(v.Addr), To: netip.AddrPortFrom(nowhere, 80),
			TTL: 1, Flags: frame.SYN, Seq: rand.Uint32(),
		}
	}
	v.probe.ToMAC = v.gateway.mac
	v.probedAt = time.Now()
	if w.host.Probe(v.probe) {
		v.pending++
	}
}

// ToVisitor takes a SYN-ACK or an ICMP error on its way to a visitor.
func (w *Watch) ToVisitor(bytes []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if quoted, ok := frame.ParseError(bytes); ok {
		v := w.visitors[Visitor{quoted.FromMAC, quoted.From.Addr()}]
		if v != nil && v.pending > 0 && quoted.Seq == v.probe.Seq {
			v.fate, v.pending = expired, 0
			w.judge(v, true)
		}
		return
	}
	s, ok := frame.Parse(bytes)
	v := w.visitors[Visitor{s.ToMAC, s.To.Addr()}]
	switch {
	case !ok || v == nil || s.Flags&(frame.SYN|frame.ACK) != frame.SYN|frame.ACK:
	case s.From == v.probe.To:
		if v.pending > 0 && s.Ack == v.probe.Seq+1 {
			w.hold(v)
		}
	case !w.host.Outside(s.From.Addr()):
	case s.HasTravelled():
		w.hear(v, s.From)
	case s.From.Port() == 80 && !v.diverted:
		v.onlyHTTP = true
	}
}

func (w *Watch) hold(v *visitor) {
	if len(w.holding) < maxGateways {
		w.holding[v.gateway] = true
	}
	v.fate, v.pending, v.securedAt = accepted, 0, time.Time{}
	w.judge(v, false)
}

// hear notes that a server outside has accepted a visitor's connection.
func (w *Watch) hear(v *visitor, server netip.AddrPort) {
	switch now := time.Now(); server.Port() {
	case 443:
		v.securedAt, v.onlyHTTP = now, false
		w.uplink = uplink{server: server, answered: true, foundAt: now}
	case 80: // it may be a portal's page on another machine
		v.onlyHTTP = true
	}
	if v.isUnheeded() { // and not for want of a way to the gateway
		v.fate = expired
	} else if v.fate == accepted {
		w.probe(v, hopefulPause)
	}
	w.judge(v, v.diverted)
}

// judge tells the host of a change, or if asked to in any case, since its
// firewall may have been made anew.
func (w *Watch) judge(v *visitor, always bool) {
	if v.fate == unknown && v.isUnheeded() {
		v.fate = expired
	}
	if signedIn := w.isSignedIn(v); signedIn != v.diverted || always {
		v.diverted = signedIn
		w.host.Divert(v.Visitor, signedIn)
	}
}

func (w *Watch) isSignedIn(v *visitor) bool {
	switch {
	case v.fate == accepted:
		return false
	case v.fate == expired && w.holding[v.gateway]:
		return true
	case v.pending > 0 && v.fate == unknown && time.Since(v.askedAt) < probeWait:
		return v.diverted
	case time.Since(v.securedAt) < lapseTime:
		return true
	case !v.diverted && (v.fate != expired || v.onlyHTTP):
		return false
	}
	// With no uplink, a visitor cannot show that it has signed in.
	if time.Since(w.uplink.foundAt) > uplinkMemory {
		if w.uplink.server.IsValid() && (v.diverted || time.Since(v.seen) < uplinkMemory) {
			w.doubtUplink()
		}
		return v.diverted
	}
	return w.uplink.dead
}

func (w *Watch) doubtUplink() {
	select {
	case w.doubt <- struct{}{}:
	default:
	}
}

// Run works until ctx ends.
func (w *Watch) Run(ctx context.Context) {
	for ticks := time.Tick(sweepInterval); ; w.sweep() {
		select {
		case <-ctx.Done():
			return
		case <-w.doubt:
			w.checkUplink(ctx)
		case <-ticks:
		}
	}
}

func (w *Watch) checkUplink(ctx context.Context) {
	w.mu.Lock()
	before := w.uplink
	w.mu.Unlock()
	if time.Since(before.foundAt) <= uplinkMemory {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, uplinkTimeout)
	defer cancel()
	alive := w.host.Reaches(ctx, before.server)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.uplink.foundAt.Equal(before.foundAt) {
		w.uplink.dead, w.uplink.foundAt = !alive, time.Now()
	}
}

func (w *Watch) sweep() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, v := range w.visitors {
		if time.Since(v.seen) > forgetTime {
			w.forget(v)
		} else {
			w.judge(v, false)
		}
	}
}

// Package lockout notices when the way out is closed to the AP and open to its
// visitors, as with a wrong gateway or a firewall that does not know the AP.
//
// While the AP's own connections have been failing, it now and then tries a
// server that a visitor has asked for twice over: as itself, and with one SYN in
// that visitor's name. If only the visitor is answered, the AP is locked out. If
// neither is, the uplink is dead, and the cache is all that the visitor has.
package lockout

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"meshcache/proxy/intercept/internal/frame"
)

const (
	checkInterval = time.Second
	// suspicionTime is how long trials go on after a failure.
	suspicionTime = 30 * time.Second
	// trialTime allows for a queue of seconds. Once the visitor has been answered,
	// the AP has graceTime, in which its SYN is sent twice more.
	trialTime, graceTime = 8 * time.Second, 3500 * time.Millisecond
	// A trial that found nothing wrong is followed by a longer pause.
	trialPause, calmPause = 2 * time.Second, 10 * time.Second
	// silentTrials with no answer for the visitors either show a dead uplink.
	silentTrials = 2
)

// A Host is the AP.
type Host interface {
	// Failures grows whenever a connection of the AP's own fails, or has to repeat its SYN.
	Failures() uint64
	// Diverted reports whether the AP has taken a flow.
	Diverted(frame.Flow) bool
	// Probe sends a segment in a visitor's name, if this AP is not the gateway itself.
	Probe(frame.Segment) (sent bool)
	// Reaches reports whether a server accepts the AP's connection.
	Reaches(context.Context, netip.AddrPort) bool
	// Changed says that State has.
	Changed()
}

// State is what is known for one address family.
type State struct {
	Suspected bool           // the visitors' frames are wanted
	Refuser   netip.AddrPort // if valid, the AP is locked out: this server answers visitors only
}

// A Watch looks after one address family. It is safe for concurrent use.
type Watch struct {
	host    Host
	syns    chan frame.Segment
	answers chan frame.Segment

	mu    sync.Mutex
	state State
}

// New returns a watch that does nothing until Run.
func New(host Host) *Watch {
	return &Watch{host: host, syns: make(chan frame.Segment), answers: make(chan frame.Segment, 64)}
}

// State returns the latest.
func (w *Watch) State() State {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.state
}

func (w *Watch) set(state State) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if state != w.state {
		w.state = state
		w.host.Changed()
	}
}

// See takes a visitor's SYN to a server outside, or a SYN-ACK for a visitor. It never blocks.
func (w *Watch) See(s frame.Segment) {
	// No SYN waits, since its visitor may have moved on by its turn.
	to := w.answers
	if s.Opens() {
		to = w.syns
	}
	select {
	case to <- s:
	default:
	}
}

// Run works until ctx ends.
func (w *Watch) Run(ctx context.Context) {
	var (
		failures         = w.host.Failures()
		failedAt, nextAt time.Time
		refuser          netip.AddrPort
		silences         int
	)
	for ticks := time.Tick(checkInterval); ; {
		w.set(State{refuser.IsValid() || time.Since(failedAt) < suspicionTime && time.Until(nextAt) <= trialPause, refuser})
		select {
		case <-ctx.Done():
			return
		case <-w.answers:
		case <-ticks:
			if now := w.host.Failures(); now != failures {
				failures, failedAt = now, time.Now()
			}
		case syn := <-w.syns:
			if time.Now().Before(nextAt) || !refuser.IsValid() && !w.isDiverted(syn) {
				continue
			}
			if refuser.IsValid() {
				syn.To = refuser
			}
			pause := trialPause
			switch own, visitors := w.try(ctx, syn); {
			case own:
				refuser, pause = netip.AddrPort{}, calmPause
			case visitors:
				refuser, silences = syn.To, 0
			default:
				silences++
				if silences >= silentTrials {
					refuser = netip.AddrPort{}
				}
			}
			nextAt = time.Now().Add(pause)
		}
	}
}

// isDiverted gives the firewall a moment, since it sees a frame after the watch does.
func (w *Watch) isDiverted(syn frame.Segment) bool {
	if !w.host.Diverted(syn.Flow()) {
		time.Sleep(time.Millisecond)
	}
	return w.host.Diverted(syn.Flow())
}

// try reports whether the AP is answered, and if not, whether the visitor is.
func (w *Watch) try(ctx context.Context, syn frame.Segment) (own, visitors bool) {
	syn.From, syn.Seq = frame.AnyPort(syn.From.Addr()), rand.Uint32()
	if !w.host.Probe(syn) {
		return true, false // the visitor has no way of its own
	}
	ctx, cancel := context.WithTimeout(ctx, trialTime+graceTime)
	defer cancel()
	reached := make(chan bool, 1)
	go func() { reached <- w.host.Reaches(ctx, syn.To) }()
	for end, failed := time.After(trialTime), false; !failed || !visitors; {
		select {
		case own := <-reached:
			if own {
				return true, false
			}
			failed = true
		case s := <-w.answers:
			if !visitors && s.To == syn.From && s.Ack == syn.Seq+1 && s.HasTravelled() {
				visitors, end = true, time.After(graceTime)
			}
		case <-end:
			return false, visitors
		case <-ctx.Done():
			return false, visitors
		}
	}
	return false, true
}

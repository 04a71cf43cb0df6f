package origin

import (
	"context"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// outageMemory is how long a failure counts without being seen again.
	outageMemory = 30 * time.Second
	// outageHosts silent hosts, with nothing heard from any other, are taken
	// for a dead uplink.
	outageHosts = 3
	maxFailures = 64

	// basePatience is how long an origin has to make contact, on top of the
	// round trips of a lookup and a handshake.
	basePatience = 1500 * time.Millisecond
	maxRoundTrip = 10 * time.Second
	// measureLife is how long a measurement says anything of the present.
	measureLife = 10 * time.Second
)

// An Uplink is what is known of the way to the origins. It outlives clients.
type Uplink struct {
	Bytes atomic.Uint64 // of bodies received

	ctx      context.Context // of work that nobody is waiting for
	resolver resolver
	signs    atomic.Uint32 // grows whenever any origin is heard from

	mu                 sync.Mutex
	failures           map[string]failure
	roundTrip, quantum estimate
}

// NewUplink returns one whose background work ends with ctx.
func NewUplink(ctx context.Context) *Uplink { return &Uplink{ctx: ctx} }

// An estimate of a time rises at once and falls by degrees.
type estimate struct {
	time.Duration
	at time.Time
}

func (e *estimate) add(sample time.Duration) {
	if time.Since(e.at) > measureLife {
		e.Duration = sample
	}
	e.Duration, e.at = max(sample, (3*e.Duration+sample)/4), time.Now()
}

func (u *Uplink) measured(roundTrip time.Duration) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.roundTrip.add(min(roundTrip, maxRoundTrip))
}

func (u *Uplink) timed(quantum time.Duration) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.quantum.add(quantum)
}

// RoundTrip returns the time to an origin and back as last measured, or zero.
func (u *Uplink) RoundTrip() time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.roundTrip.Duration
}

// Outruns reports whether the origins have just been seen to answer sooner than that.
func (u *Uplink) Outruns(roundTrip time.Duration) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return time.Since(u.roundTrip.at) < measureLife && u.roundTrip.Duration < roundTrip && len(u.failures) == 0
}

// QuantumTime returns how long a [Quantum] of a body lately took to arrive, or zero.
func (u *Uplink) QuantumTime() time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	if time.Since(u.quantum.at) > 6*measureLife {
		return 0
	}
	return u.quantum.Duration
}

// Patience returns how long a live origin may take to make contact.
func (u *Uplink) Patience() time.Duration { return basePatience + 3*u.RoundTrip() }

type failure struct {
	at    time.Time
	signs uint32
	slow  bool // it took waiting to find out
}

func (u *Uplink) reached(host string) {
	u.signs.Add(1)
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.failures, host)
}

func (u *Uplink) failed(host string, slow bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.forget()
	if u.failures == nil {
		u.failures = map[string]failure{}
	}
	if _, known := u.failures[host]; known || len(u.failures) < maxFailures {
		u.failures[host] = failure{time.Now(), u.signs.Load(), slow}
	}
}

func (u *Uplink) forget() {
	maps.DeleteFunc(u.failures, func(_ string, f failure) bool { return time.Since(f.at) > outageMemory })
}

// Hopeless reports whether asking that host would most likely mean waiting in vain.
func (u *Uplink) Hopeless(host string) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.failures) == 0 {
		return false
	}
	u.forget()
	return u.failures[host].slow || u.unheard(true) >= outageHosts
}

// unheard counts the hosts that have failed since anything was last heard.
func (u *Uplink) unheard(slowOnly bool) (hosts int) {
	for _, f := range u.failures {
		if f.signs == u.signs.Load() && (f.slow || !slowOnly) {
			hosts++
		}
	}
	return hosts
}

// Outage returns the hosts that failed lately, and whether nothing has come
// from any origin since one did.
func (u *Uplink) Outage() (hosts []string, down bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.forget()
	return slices.Sorted(maps.Keys(u.failures)), u.unheard(false) > 0
}

// Count returns a reader whose bytes are counted as uplink traffic.
func (u *Uplink) Count(r io.Reader) io.Reader { return counted{u, r} }

type counted struct {
	uplink *Uplink
	reader io.Reader
}

func (c counted) Read(p []byte) (int, error) {
	n, err := c.reader.Read(p)
	c.uplink.received(n)
	return n, err
}

func (u *Uplink) received(n int) {
	if n > 0 {
		u.Bytes.Add(uint64(n))
		u.signs.Add(1)
	}
}

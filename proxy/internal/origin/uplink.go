package origin

import (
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
)

// An Uplink is what is known of the way to the origins. It outlives clients.
type Uplink struct {
	Bytes atomic.Uint64 // of bodies received

	signs atomic.Uint32 // grows whenever any origin is heard from

	mu       sync.Mutex
	failures map[string]failure
}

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
	if n > 0 {
		c.uplink.Bytes.Add(uint64(n))
		c.uplink.signs.Add(1)
	}
	return n, err
}

package access

import (
	"hash/maphash"
	"net/netip"
	"time"
)

// Each caller has a few wrong guesses. A visitor can take any number of
// addresses, so all who have never been right also share one allowance.
const (
	callerBurst  = 10
	callerRefill = 6 * time.Second
	sharedBurst  = 60
	sharedRefill = time.Second

	callerSlots = 1024
)

var seed = maphash.MakeSeed()

// guesses knows a caller by a hash, so it holds no address and never grows.
type guesses struct {
	slots  [callerSlots]slot
	local  slot
	shared allowance
}

type slot struct {
	allowance
	known uint64 // the hash of the last caller here who was right
}

// An allowance is a token bucket, kept as the time at which it is full again.
type allowance struct{ full time.Time }

func (a *allowance) has(now time.Time, burst int, refill time.Duration) bool {
	return a.full.Sub(now) <= time.Duration(burst-1)*refill
}

func (a *allowance) take(now time.Time, refill time.Duration) {
	if a.full.Before(now) {
		a.full = now
	}
	a.full = a.full.Add(refill)
}

type caller struct {
	hash   uint64
	slot   *slot
	shared *allowance // nil for a caller who is exempt
}

func (g *guesses) of(address netip.Addr, local bool) caller {
	if local {
		return caller{slot: &g.local}
	}
	c := caller{hash: maphash.Comparable(seed, address)}
	c.slot = &g.slots[c.hash%callerSlots]
	if c.slot.known != c.hash {
		c.shared = &g.shared
	}
	return c
}

func (c caller) mayGuess(now time.Time) bool {
	return c.slot.has(now, callerBurst, callerRefill) && (c.shared == nil || c.shared.has(now, sharedBurst, sharedRefill))
}

func (c caller) wrong(now time.Time) {
	if c.slot.take(now, callerRefill); c.shared != nil {
		c.shared.take(now, sharedRefill)
	}
}

func (c caller) right() { c.slot.known = c.hash }

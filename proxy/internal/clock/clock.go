// Package clock measures how long ago something was stored, on a machine whose
// wall clock may be unset or jump. Within one boot it uses only the uptime.
// Across boots it needs the date, and trusts one only after an origin agreed.
package clock

import (
	"hash/fnv"
	"math/rand/v2"
	"os"
	"sync"
	"time"
)

// agreement is how close an origin's Date must be to confirm the wall clock.
const agreement = time.Minute

// A Stamp is a moment that can be stored.
type Stamp struct {
	Boot   uint64
	Uptime time.Duration
	Date   int64 // Unix seconds; zero if the date was not known
}

// A Clock is safe for concurrent use.
type Clock struct {
	Boot   uint64
	Uptime func() time.Duration
	Wall   func() time.Time

	mu     sync.Mutex
	booted time.Time // the confirmed date at uptime zero; only ever moves forward
}

// System returns the machine's clock.
func System() *Clock {
	c := &Clock{Boot: rand.Uint64(), Uptime: newUptime(bootTime).read, Wall: time.Now}
	if id, err := os.ReadFile("/proc/sys/kernel/random/boot_id"); err == nil {
		sum := fnv.New64a()
		sum.Write(id)
		c.Boot = sum.Sum64()
	}
	return c
}

// Confirm takes the Date of a response that has just come from an origin.
func (c *Clock) Confirm(date time.Time) {
	now := c.Wall().Round(0)
	if now.Sub(date).Abs() > agreement {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if booted := now.Add(-c.Uptime()); booted.After(c.booted) {
		c.booted = booted
	}
}

// Date returns the confirmed date, or else the wall clock and false.
func (c *Clock) Date() (_ time.Time, confirmed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.booted.IsZero() {
		return c.Wall(), false
	}
	return c.booted.Add(c.Uptime()), true
}

// Now returns the present moment.
func (c *Clock) Now() Stamp {
	s := Stamp{Boot: c.Boot, Uptime: c.Uptime()}
	if date, confirmed := c.Date(); confirmed {
		s.Date = date.Unix()
	}
	return s
}

// Since returns the time since a stamp. Unless exact, that is a lower bound.
func (c *Clock) Since(s Stamp) (_ time.Duration, exact bool) {
	uptime := c.Uptime()
	if s.Boot == c.Boot && s.Uptime <= uptime {
		return uptime - s.Uptime, true
	}
	date, confirmed := c.Date()
	if elapsed := date.Sub(time.Unix(s.Date, 0)); confirmed && s.Date != 0 && elapsed >= uptime {
		return elapsed, true
	}
	return uptime, false
}

package rfc9111

import (
	"time"

	"meshcache/proxy/internal/clock"
)

// An Age is how old a response is. One that cannot be known, after a reboot
// with no date, is a lower bound and never less than the lifetime.
type Age struct {
	time.Duration
	exact bool
}

// Age returns the record's current age (RFC 9111, 4.2.3).
func (r *Record) Age(c *clock.Clock) Age {
	resident, exact := c.Since(r.Received)
	age := min(r.initialAge+min(resident, forever), forever)
	if !exact {
		age = max(age, r.Lifetime)
	}
	return Age{age, exact}
}

// A Use is how a stored response may answer a request.
type Use uint8

// The uses.
const (
	afterValidation Use = iota
	AsItIs
	WhileRevalidating // RFC 5861
)

// Use decides whether the origin must be asked first.
func (r *Record) Use(age Age, request *Directives) Use {
	switch {
	case request.Reload(), request.maxAge.set && age.Duration > request.maxAge.Duration:
		return afterValidation
	case age.Duration+request.minFresh.Duration < r.Lifetime:
		return AsItIs
	case request.minFresh.set:
		return afterValidation
	case r.Lifetime > 0 && r.staleWithin(age, request.maxStale.Duration): // what was never fresh may be personal
		return AsItIs
	case !request.maxAge.set && r.staleWithin(age, r.whileRevalidating):
		return WhileRevalidating
	}
	return afterValidation
}

func (r *Record) staleWithin(age Age, window time.Duration) bool {
	return r.flags&neverStale == 0 && age.exact && window > 0 && age.Duration-r.Lifetime < window
}

// CoversError reports whether the record may stand in for a 5xx (RFC 5861).
func (r *Record) CoversError(age Age, request *Directives) bool {
	return r.Audience() != Nobody && (r.staleWithin(age, r.ifError) || r.Lifetime > 0 && r.staleWithin(age, request.ifError.Duration))
}

// CoversOutage reports whether the record may be served while the origin
// cannot be reached (RFC 9111, 4.2.4).
func (r *Record) CoversOutage(age Age) bool {
	return r.Audience() != Nobody && (r.flags&neverStale == 0 || age.Duration < r.Lifetime)
}

// Package rfc9111 holds the rules of a shared HTTP cache: what may be stored,
// for how long it is fresh, and which request it answers. It does no I/O.
package rfc9111

import (
	"strconv"
	"strings"
	"time"

	"meshcache/proxy/internal/message"
)

// forever is where ages and lifetimes saturate (RFC 9111, 1.2.2).
const forever = (1 << 31) * time.Second

// A delta is the argument of a directive that may be absent.
type delta struct {
	time.Duration
	set bool
}

// read keeps the first of several values; one that is no number counts as zero.
func (d *delta) read(text string) {
	if !d.set {
		d.Duration, _ = parseSeconds(text)
		d.set = true
	}
}

func parseSeconds(digits string) (time.Duration, bool) {
	if digits == "" || strings.Trim(digits, "0123456789") != "" {
		return 0, false
	}
	n, _ := strconv.ParseInt(digits, 10, 64) // saturates
	return time.Duration(min(n, int64(forever/time.Second))) * time.Second, true
}

// Directives are the Cache-Control of a request or of a response. The forms of
// private and no-cache that name fields count as the stricter plain ones.
type Directives struct {
	NoStore, OnlyIfCached bool

	noCache, private, public, mustRevalidate, proxyRevalidate, mustUnderstand bool

	maxAge, sharedMaxAge, minFresh, maxStale, whileRevalidating, ifError delta
}

// RequestDirectives reads a request's Cache-Control, or failing that its Pragma.
func RequestDirectives(request message.Fields) Directives {
	if field := request.Get("Cache-Control"); field != "" {
		return parseDirectives(field)
	}
	return Directives{noCache: request.Lists("Pragma", "no-cache")}
}

// Reload reports whether a request refuses whatever the origin has not confirmed.
func (d *Directives) Reload() bool { return d.noCache || d.maxAge.set && d.maxAge.Duration == 0 }

// UnderRule returns those of a request's directives that a forced lifetime leaves in force.
func (d *Directives) UnderRule() Directives {
	return Directives{noCache: d.Reload(), OnlyIfCached: d.OnlyIfCached}
}

// ForbidsReuse reports whether a response says outright that it is never fresh.
func ForbidsReuse(response message.Fields) bool {
	d := parseDirectives(response.Get("Cache-Control"))
	date, _ := ParseDate(response.Get("Date"))
	life, explicit := lifetime(&d, response, date)
	return d.noCache || explicit && life == 0 || response.Lists("Pragma", "no-cache")
}

func parseDirectives(field string) (d Directives) {
	for member := range message.Members(field) {
		name, argument, hasArgument := strings.Cut(member, "=")
		argument = strings.Trim(argument, `"`)
		switch strings.ToLower(strings.TrimSpace(name)) {
		case "no-store":
			d.NoStore = true
		case "no-cache":
			d.noCache = true
		case "only-if-cached":
			d.OnlyIfCached = true
		case "private":
			d.private = true
		case "public":
			d.public = true
		case "must-revalidate":
			d.mustRevalidate = true
		case "proxy-revalidate":
			d.proxyRevalidate = true
		case "must-understand":
			d.mustUnderstand = true
		case "max-age":
			d.maxAge.read(argument)
		case "s-maxage":
			d.sharedMaxAge.read(argument)
		case "min-fresh":
			d.minFresh.read(argument)
		case "max-stale":
			d.maxStale.read(argument)
			if !hasArgument {
				d.maxStale.Duration = forever
			}
		case "stale-while-revalidate":
			d.whileRevalidating.read(argument)
		case "stale-if-error":
			d.ifError.read(argument)
		}
	}
	return d
}

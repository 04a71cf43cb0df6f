package rfc9111

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"meshcache/proxy/internal/clock"
	"meshcache/proxy/internal/message"
)

// A response with Last-Modified and no lifetime of its own is fresh for a
// share of the time that it had gone unchanged.
const (
	heuristicShare = 10
	maxHeuristic   = 24 * time.Hour
)

var cacheableByDefault = []int{200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501}

// An Obstacle is why a response is not stored. Its values are published.
type Obstacle string

// The obstacles.
const (
	None       Obstacle = ""
	noStore    Obstacle = "no-store"
	private    Obstacle = "private"
	authorised Obstacle = "authorization"
	setsCookie Obstacle = "set-cookie"
	variesAll  Obstacle = "vary"
	byStatus   Obstacle = "status"
	noLifetime Obstacle = "no-lifetime"
)

// A Response is a head that has just arrived.
type Response struct {
	Status int
	Fields message.Fields // end to end
	Source netip.Addr     // the address dialled, by whichever node did so
	// Age is what the cache must add to the Age field: the time that the
	// request took, and the time spent at another node of the mesh.
	Age time.Duration
	// Measured says that another node has already held Date against its clock.
	Measured bool
}

// Admit returns the record of a response, and what forbids storing it if
// anything does. A forced lifetime above zero replaces the origin's.
func Admit(request message.Fields, response Response, forced time.Duration, c *clock.Clock) (Record, Obstacle) {
	fields := response.Fields
	d := parseDirectives(fields.Get("Cache-Control"))
	now, confirmed := c.Date()
	date, dated := ParseDate(fields.Get("Date"))
	if !dated {
		date, fields = now, fields.Without("Date").With("Date", now.UTC().Format(http.TimeFormat))
	}
	r := Record{
		Status: response.Status, Source: response.Source, Received: c.Now(),
		initialAge:        min(ageField(fields)+response.Age, forever),
		whileRevalidating: d.whileRevalidating.Duration, ifError: d.ifError.Duration,
	}
	if confirmed && !response.Measured {
		r.initialAge = max(r.initialAge, min(now.Sub(date), forever)-time.Second) // Date is rounded down
	}
	if r.Status == http.StatusPartialContent {
		r.Status, fields = http.StatusOK, fields.Without("Content-Range")
	}
	r.Block = fields.Without("Age", "Set-Cookie", "Set-Cookie2").Block()

	var explicit bool
	r.Lifetime, explicit = lifetime(&d, fields, date)
	if forced > 0 && r.Status == http.StatusOK {
		r.Lifetime, d.noCache, explicit = min(forced, forever), false, true
	} else if !dated && !confirmed && !d.maxAge.set && !d.sharedMaxAge.set {
		return r, noLifetime // it would be measured from a date that may be years out
	}
	if d.noCache {
		r.Lifetime = 0
	}
	// What is never fresh and was made for a known visitor may be theirs alone.
	personal := r.Lifetime == 0 && !d.public && r.whileRevalidating == 0 && r.ifError == 0 && identifies(request)
	r.flags.set(neverStale, personal || d.noCache || d.mustRevalidate || d.proxyRevalidate || d.sharedMaxAge.set)
	r.flags.set(sharedWithAuthorised, d.public || d.mustRevalidate || d.sharedMaxAge.set)
	r.flags.set(resumable, r.Status == http.StatusOK && Version(response.Fields) != "")

	switch {
	case d.NoStore:
		return r, noStore
	case d.private:
		return r, private
	case !r.Answers(request):
		return r, authorised
	case fields.Lists("Vary", "*"):
		return r, variesAll
	case !storableStatus(r.Status, &d, explicit):
		return r, byStatus
	case fields.Has("Set-Cookie", "Set-Cookie2") && (!explicit || r.Lifetime == 0):
		return r, setsCookie
	case r.Lifetime == 0 && r.whileRevalidating == 0 && r.ifError == 0 && !fields.Has("ETag", "Last-Modified"):
		return r, noLifetime
	}
	return r, None
}

// identifies reports whether a request has a field that looks like a credential.
func identifies(request message.Fields) bool {
	return slices.ContainsFunc(request, func(f message.Field) bool {
		name := strings.ToLower(f.Name)
		return slices.ContainsFunc([]string{"cookie", "auth", "token", "key", "session"}, func(word string) bool { return strings.Contains(name, word) })
	})
}

func storableStatus(status int, d *Directives, explicit bool) bool {
	switch status {
	case http.StatusNotModified, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable,
		http.StatusPreconditionRequired, http.StatusTooManyRequests, http.StatusRequestHeaderFieldsTooLarge,
		http.StatusNetworkAuthenticationRequired:
		return false // these describe one request (RFC 6585), not the resource
	}
	if status < http.StatusOK || d.mustUnderstand && http.StatusText(status) == "" {
		return false
	}
	return explicit || d.public || slices.Contains(cacheableByDefault, status)
}

func lifetime(d *Directives, fields message.Fields, date time.Time) (_ time.Duration, explicit bool) {
	switch {
	case d.sharedMaxAge.set:
		return d.sharedMaxAge.Duration, true
	case d.maxAge.set:
		return d.maxAge.Duration, true
	case fields.Has("Expires"):
		expires, _ := ParseDate(fields.Get("Expires")) // an invalid one lies in the past
		return min(max(expires.Sub(date), 0), forever), true
	}
	if modified, ok := ParseDate(fields.Get("Last-Modified")); ok {
		return min(max(date.Sub(modified), 0)/heuristicShare, maxHeuristic).Truncate(time.Second), false
	}
	return 0, false
}

// ageField takes an Age that it cannot be sure of as very old. Of a list on
// one line it takes the first member (RFC 9111, 5.1).
func ageField(fields message.Fields) time.Duration {
	lines := fields.Only("Age")
	if len(lines) == 0 {
		return 0
	}
	first, _, _ := strings.Cut(lines[0].Value, ",")
	if age, ok := parseSeconds(strings.TrimSpace(first)); ok && len(lines) == 1 {
		return age
	}
	return forever
}

// ParseDate reads an HTTP date.
func ParseDate(field string) (time.Time, bool) {
	if field == "" {
		return time.Time{}, false
	}
	date, err := http.ParseTime(field)
	zone, _ := date.Zone() // the obsolete form may name any, which would be looked up locally
	return date, err == nil && (zone == "UTC" || zone == "GMT")
}

// Freshen returns the stored fields as updated by a 304 (RFC 9111, 3.2). Those
// that describe the stored bytes stay as they are.
func Freshen(stored, update message.Fields) message.Fields {
	update = update.Without("Content-Encoding", "Content-MD5", "Content-Range", "ETag")
	if !stored.Has("ETag") {
		update = update.Without("Last-Modified") // it is then what names their version
	}
	replaced := []string{"Date"}
	for _, f := range update {
		replaced = append(replaced, f.Name)
	}
	return append(stored.Without(replaced...), update...)
}

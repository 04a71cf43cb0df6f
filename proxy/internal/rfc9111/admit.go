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
// share of the time that it had gone unchanged, up to its guessLimit.
const heuristicShare = 10

var cacheableByDefault = []int{200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501}

// An Obstacle is why a response is not stored. Its values are published.
type Obstacle string

// The obstacles.
const (
	None       Obstacle = ""
	noStore    Obstacle = "no-store"
	private    Obstacle = "private"
	authorised Obstacle = "authorization"
	Personal   Obstacle = "cookie"
	setsCookie Obstacle = "set-cookie"
	variesAll  Obstacle = "vary"
	ByStatus   Obstacle = "status"
	NoLifetime Obstacle = "no-lifetime"
)

// Forbids reports whether the origin has ruled out storing, as opposed to not ruling it in.
func (o Obstacle) Forbids() bool { return o == noStore || o == private }

// A Response is a head that has just arrived.
type Response struct {
	Target string // the path and query that it answers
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
	if !explicit {
		r.Lifetime = min(r.Lifetime, guessLimit(response.Target, r.Status, fields))
	}
	if forced > 0 && r.Status == http.StatusOK {
		r.Lifetime, d.noCache, explicit = min(forced, forever), false, true
	} else if !dated && !confirmed && !d.maxAge.set && !d.sharedMaxAge.set && !d.NoStore && !d.private {
		return r, NoLifetime // it would be measured from a date that may be years out
	}
	if d.noCache {
		r.Lifetime = 0
	}
	switch {
	case explicit && r.Lifetime > 0 || shareable(fields, d, date):
		r.SetAudience(Everybody)
	case Identifies(request):
		r.SetAudience(Nobody)
	default:
		r.SetAudience(Anonymous)
	}
	r.flags.set(neverStale, d.noCache || d.mustRevalidate || d.proxyRevalidate || d.sharedMaxAge.set)
	r.flags.set(sharedWithAuthorised, d.public || d.mustRevalidate || d.sharedMaxAge.set)
	r.flags.set(resumable, r.Status == http.StatusOK && Version(response.Fields) != "")

	switch {
	case d.NoStore && !d.mustUnderstand: // RFC 9111, 5.2.2.3
		return r, noStore
	case d.private:
		return r, private
	case !r.Answers(request):
		return r, authorised
	case fields.Lists("Vary", "*"):
		return r, variesAll
	case !storableStatus(r.Status, &d, explicit):
		return r, ByStatus
	case fields.Has("Set-Cookie", "Set-Cookie2") && (!explicit || r.Lifetime == 0):
		return r, setsCookie
	case r.Lifetime == 0 && r.whileRevalidating == 0 && r.ifError == 0 && !fields.Has("ETag", "Last-Modified"):
		return r, NoLifetime
	case r.Audience() == Nobody && (r.Status != http.StatusOK || !IsFile(response.Target, fields)):
		return r, Personal
	}
	return r, None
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
		expires, _ := ParseDate(fields.Get("Expires")) // an invalid or repeated one lies in the past
		return min(max(expires.Sub(date), 0), forever), true
	}
	if modified, ok := ParseDate(fields.Get("Last-Modified")); ok {
		return (max(date.Sub(modified), 0) / heuristicShare).Truncate(time.Second), false
	}
	return 0, false
}

// ageField takes the first of several, and ignores an invalid one (RFC 9111, 5.1).
func ageField(fields message.Fields) time.Duration {
	first, _, _ := strings.Cut(fields.First("Age"), ",")
	age, _ := parseSeconds(strings.TrimSpace(first))
	return age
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

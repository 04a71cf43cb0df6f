package proxy

import (
	"cmp"
	"net/http"
	"net/netip"
	"strconv"
	"strings"

	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
	"meshcache/proxy/internal/rfc9111"
)

// A request is what is asked, by whom, and what may be done for it. Its entry
// fills it in, and nothing changes it afterwards.
type request struct {
	*message.Request
	target
	rights

	client  netip.Addr
	dialled netip.AddrPort // where an intercepted visitor meant to connect

	directives rfc9111.Directives
	ranges     []byterange.Range
	version    string      // if not "", only this version will do, however stale
	holder     string      // a node to ask first
	relay      fetch.Relay // what this node, as a midpoint, has been told
}

// rights are all that tells one kind of request from another in a transaction.
type rights struct {
	trusted bool // exempt from the destination rule
	sources fetch.Sources
	// fetchMissing gets what the store lacks. Without it, a copy is only revalidated.
	fetchMissing bool
	// replaceable says that the asker has its own way to the origin, and so is
	// not kept waiting for this node's. impatient gives up on a silent origin too.
	replaceable, impatient bool
	// serveStale answers from a stale copy, where that is allowed, while a job refreshes it.
	serveStale bool
	following  following
	counting   counting
	// rationed holds what it adds to a full store to one visitor's share, and
	// widens its ranges only where that is likely to pay.
	rationed bool
	// bySlice suits an asker that stores whole slices, and gets elsewhere what is missing here.
	bySlice bool
	purpose purpose
	pinning bool // with toWarm
}

// following is which other requests' fetches one may wait for. A visitor's fetch
// may be waiting for the very node that is asking; only the node that has won
// the claim is sure not to be.
type following uint8

const (
	followVisitors following = iota
	followNeighbours
	followBoth
)

// counting is how a request counts towards keeping an object.
type counting uint8

const (
	countNothing counting = iota
	countOperator
	countVisitor
	countNeighbour
)

// A purpose is what the response is wanted for.
type purpose uint8

const (
	toAnswer  purpose = iota // somebody gets it, stored or not
	toWarm                   // it is wanted in the store, whole
	toRefresh                // a copy that is still valid need not be read
	toConfirm                // only a 304 is of use
)

// readConditions sets the directives and ranges, once the target is known.
func (r *request) readConditions() {
	if r.resource != nil {
		r.setFields(r.resource.Fields(r.Fields))
	}
	if r.immutable() {
		r.dropVersionChecks()
	}
	r.directives = rfc9111.RequestDirectives(r.Fields)
	if r.ruleLifetime() > 0 {
		r.directives = r.directives.UnderRule()
	}
	if field := r.Fields.Get("Range"); field != "" && r.Method == http.MethodGet {
		r.ranges = byterange.Parse(field)
	}
}

// setFields leaves the head that the request came with as it is.
func (r *request) setFields(fields message.Fields) {
	changed := *r.Request
	changed.Fields = fields
	r.Request = &changed
}

// cacheFields returns the fields less those that the cache evaluates itself.
func (r *request) cacheFields() message.Fields {
	if r.resource != nil { // a 304 for one client's own copy would leave the mirror empty
		return r.Fields.Only("Accept-Encoding", "Cache-Control")
	}
	return r.Fields.EndToEnd("Host", "Range", "If-Range", "Expect")
}

// destination is where the origin is by this node's own lookup.
func (r *request) destination() origin.Destination {
	to := r.target.destination()
	to.Trusted, to.Replaceable = r.trusted, r.replaceable
	if r.site == nil || r.site.Origin == nil {
		to.Dialled = r.dialled.Addr()
	}
	return to
}

// dialledDestination is where an intercepted visitor's own connection was going.
func (r *request) dialledDestination() origin.Destination {
	to := dialledDestination(r.dialled, r.trusted)
	to.Host = cmp.Or(strings.Trim(r.host, "[]"), to.Host)
	return to
}

func dialledDestination(dialled netip.AddrPort, trusted bool) origin.Destination {
	return origin.Destination{
		Host: dialled.Addr().String(), Port: dialled.Port(), Dialled: dialled.Addr(), Choice: origin.ByVisitor, Trusted: trusted,
	}
}

func (t *target) destination() origin.Destination {
	if t.site == nil || t.site.Origin == nil {
		return origin.Destination{Host: strings.Trim(t.host, "[]"), Port: t.port, Secure: t.scheme == "https"}
	}
	to := origin.Destination{Host: t.site.Origin.Hostname(), Port: httpPort, Secure: t.site.Origin.Scheme == "https"}
	if port, err := strconv.ParseUint(t.site.Origin.Port(), 10, 16); err == nil {
		to.Port = uint16(port)
	} else if to.Secure {
		to.Port = httpsPort
	}
	return to
}

// withoutAltSvc removes from a site's response what would lead the browser around the cache.
func (t *target) withoutAltSvc(response message.Fields) message.Fields {
	if t.site == nil {
		return response
	}
	return response.Without("Alt-Svc")
}

// forOrigin returns the Host that the origin is sent, and the fields that this
// node adds. Via is not among them: it turns off compression in stock nginx.
func (t *target) forOrigin(loop message.Fields) (host string, added message.Fields) {
	if t.site == nil || t.site.Origin == nil {
		return t.authority, loop
	}
	return t.site.Origin.Host, loop.With("X-Forwarded-Host", t.host).With("X-Forwarded-Proto", "https")
}

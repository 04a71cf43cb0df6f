package proxy

import (
	"net/http"
	"net/netip"
	"strconv"
	"time"

	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
)

// bytesBySource are a body's bytes, by where they came from.
type bytesBySource [fill.Origin + 1]int64

func (b *bytesBySource) total() int64 { return b[fill.Store] + b[fill.Neighbour] + b[fill.Origin] }

// A report is how a request has been answered so far.
type report struct {
	verdict
	status  int // zero until the response has begun
	sent    bytesBySource
	cookies message.Fields // of a stored response, and meant for this recipient alone
	unsure  bool           // a cut in the body would not show
}

// A verdict is what Cache-Status and the counters say of a request.
type verdict struct {
	outcome       Outcome
	forwarded     string // why it went beyond this node; "" if it did not
	forwardStatus int
	detail        string
	ttl           time.Duration
	fromStore     bool // ttl is set
	stored        bool
	collapsed     bool
	offline       bool
	reason        reason     // with Pass
	source        netip.Addr // of the origin
	size          int64      // of the stored object
}

func (v *verdict) revalidated() bool {
	return v.outcome == Hit && v.forwardStatus == http.StatusNotModified
}

func (r *report) appendCookies(b []byte) []byte {
	for _, f := range r.cookies {
		b = message.AppendField(b, f.Name, f.Value)
	}
	return b
}

// appendStatus renders Via, and Cache-Status by RFC 9211.
func (r *report) appendStatus(b []byte, pseudonym string) []byte {
	b = append(append(b, "Via: 1.1 "...), pseudonym...)
	b = append(b, "\r\nCache-Status: meshcache"...)
	switch {
	case r.forwarded != "":
		b = append(append(b, "; fwd="...), r.forwarded...)
	case r.outcome == Hit:
		b = append(b, "; hit"...)
	}
	if r.forwardStatus != 0 && r.forwardStatus != r.status {
		b = strconv.AppendInt(append(b, "; fwd-status="...), int64(r.forwardStatus), 10)
	}
	if r.stored {
		b = append(b, "; stored"...)
	}
	if r.fromStore && r.outcome != Pass {
		seconds := int64(r.ttl / time.Second)
		if r.ttl <= 0 && (r.forwarded == "" || r.offline) {
			seconds-- // stale shows as negative, however slightly
		}
		b = strconv.AppendInt(append(b, "; ttl="...), seconds, 10)
	}
	switch {
	case r.outcome == Peer:
		b = append(b, "; detail=peer"...)
	case r.detail != "":
		b = append(append(b, "; detail="...), r.detail...)
	}
	if r.offline {
		b = append(b, "; offline"...)
	}
	return append(b, "\r\n"...)
}

func (t *transaction) event(began time.Time) Event {
	e := Event{
		Client: t.client, Method: t.Method, URL: t.Target, Status: t.status, Outcome: t.outcome,
		Bytes: t.sent.total(), Took: time.Since(began), Origin: t.source, Revalidated: t.revalidated(),
	}
	if t.name != "" {
		e.URL = t.url()
	}
	if t.rule != nil {
		e.Category = t.rule.Category
	}
	if t.fromStore {
		e.Name, e.Size = t.name, t.size
	}
	return e
}

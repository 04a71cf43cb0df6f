package proxy

import (
	"context"
	"io"
	"net/http"
	"net/netip"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
	"meshcache/proxy/internal/rfc9111"
)

// How long an origin may take to make contact.
const (
	patience         = 4 * time.Second
	fallbackPatience = 1500 * time.Millisecond // with a stale copy at hand, or in a known outage
	// stallLimit is how long a body that others may be waiting for can pause.
	stallLimit = time.Minute
)

// unkeyed are fields that some origins obey but do not list in Vary. With them
// one visitor could choose what all the others get.
var unkeyed = []string{
	"Forwarded", "X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Proto", "X-Forwarded-Scheme", "X-Host",
	"X-HTTP-Method", "X-HTTP-Method-Override", "X-Method-Override", "X-Original-URL", "X-Rewrite-URL",
}

// A query is a GET on behalf of the cache.
type query struct {
	fields   message.Fields
	part     *byterange.Range // widened to whole slices when it is sent
	version  string           // what a neighbour's copy must be, if not ""
	direct   bool             // not through the mesh
	fallback bool             // a stale copy can stand in
	began    time.Time
}

// An answer is the response to a query. Its body must be closed.
type answer struct {
	rfc9111.Response
	length  int64
	body    io.ReadCloser
	from    fill.Source
	unsure  bool // its end is only the end of the connection, so a cut would not show
	offline bool
	blame   func(error) string // see fill.Feed
}

// cacheFields returns the request's fields less those that the cache evaluates.
func (x *exchange) cacheFields() message.Fields {
	return x.request.Fields.EndToEnd().Without(append([]string{"Host", "Range", "If-Range", "Expect"}, unkeyed...)...)
}

// fetch gets a head from the mesh or the origin. The body outlives the visitor,
// since others may come to share it.
func (x *exchange) fetch(q query) (*answer, error) {
	q.began = time.Now()
	ctx, cancel := context.WithCancel(x.proxy.ctx)
	lead := x.lead
	stop := context.AfterFunc(x.out.Context(), func() {
		if lead != nil && lead.followed.Load() {
			select {
			case <-lead.landed:
				return
			case <-time.After(flightPatience):
			}
		}
		cancel()
	})
	defer stop()
	a, err := x.askMesh(ctx, q)
	if a == nil && err == nil {
		a, err = x.askOrigin(ctx, q)
	}
	if err != nil {
		cancel()
		return nil, err
	}
	a.body = &releasingBody{a.body, cancel}
	return a, nil
}

type releasingBody struct {
	io.ReadCloser
	release context.CancelFunc
}

func (b *releasingBody) Close() error {
	defer b.release()
	return b.ReadCloser.Close()
}

// limitStalls suits a body that is stored, as opposed to an open-ended stream.
func (a *answer) limitStalls() {
	if body, ok := a.body.(*releasingBody).ReadCloser.(*origin.Body); ok {
		body.LimitStalls(stallLimit)
	}
}

func (x *exchange) askOrigin(ctx context.Context, q query) (*answer, error) {
	if x.errand != nil && x.errand.meshOnly {
		return nil, fill.ErrAbsent
	}
	if q.part != nil {
		q.fields = q.fields.With("Range", q.part.Widen(cachestore.SliceSize).String())
	}
	sent := time.Now()
	options := x.originOptions(q.fallback)
	options.Patience = max(options.Patience-sent.Sub(q.began), fallbackPatience)          // a relay may have waited already
	response, source, failure := x.settings.origin.Do(ctx, x.outgoing(q.fields), options) //nolint:bodyclose // the answer has it
	if failure != nil {
		return nil, failure
	}
	return &answer{
		Response: x.received(response, source, time.Since(sent)), length: response.ContentLength,
		body: response.Body, from: fill.Origin, unsure: response.ContentLength < 0 && response.TransferEncoding == nil,
	}, nil
}

func (x *exchange) originOptions(fallback bool) origin.Options {
	if fallback || x.proxy.uplink.Hopeless(x.originHost()) {
		return origin.Options{Trusted: x.trusted, Patience: fallbackPatience, Impatient: fallback}
	}
	return origin.Options{Trusted: x.trusted, Patience: patience}
}

func (x *exchange) originHost() string {
	if x.site != nil && x.site.Origin != nil {
		return x.site.Origin.Host
	}
	return x.authority
}

func (x *exchange) received(response *http.Response, source netip.Addr, took time.Duration) rfc9111.Response {
	fields := message.FromHeader(response.Header).EndToEnd()
	if date, ok := rfc9111.ParseDate(fields.Get("Date")); ok {
		x.proxy.clock.Confirm(date)
	}
	if x.site != nil {
		fields = fields.Without("Alt-Svc") // it would lead the browser around the cache
	}
	return rfc9111.Response{Status: response.StatusCode, Fields: fields, Source: source, Age: took}
}

// feed returns the body as the store takes it, from a slice boundary on, and
// the size of the whole. Nothing is read until the feed is.
func (a *answer) feed() (feed fill.Feed, size int64, ok bool) {
	feed, size = fill.Feed{Body: a.body, To: a.length, Source: a.from, Blame: a.blame}, a.length
	if a.Status != http.StatusPartialContent {
		return feed, size, true
	}
	span, size, ok := a.span()
	feed.From, feed.To = byterange.Range{To: span.From}.Widen(cachestore.SliceSize).To, span.To
	if feed.From > span.From {
		feed.Body = &skippingBody{a.body, feed.From - span.From}
	}
	return feed, size, ok && feed.From < feed.To
}

func (a *answer) span() (span byterange.Span, size int64, ok bool) {
	span, size, ok = byterange.ParseContentRange(a.Fields.Get("Content-Range"))
	return span, size, ok && (a.length == message.Unknown || a.length == span.Len())
}

type skippingBody struct {
	io.ReadCloser
	skip int64
}

func (b *skippingBody) Read(p []byte) (int, error) {
	for b.skip > 0 && len(p) > 0 {
		n, err := b.ReadCloser.Read(p[:min(int64(len(p)), b.skip)])
		if b.skip -= int64(n); err != nil {
			return 0, err
		}
	}
	return b.ReadCloser.Read(p)
}

// Fetch implements [fill.Visitor]: it gets more of the version in x.copy.
func (x *exchange) Fetch(from, to int64, avoid string) (fill.Feed, error) {
	if x.directives.OnlyIfCached || x.order != nil && !x.relaying() {
		return fill.Feed{}, fill.ErrAbsent
	}
	if avoid != "" {
		x.avoid = append(x.avoid, avoid)
	}
	c := &x.copy
	head, size := c.Block.Fields(), c.object.Size()
	q := query{fields: x.cacheFields().Without("If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since")}
	if to != cachestore.UnknownSize {
		q.version = rfc9111.Version(head)
		if from > 0 || to < size {
			q.part = &byterange.Range{From: from, To: to}
		}
	}
	a, err := x.fetch(q)
	if err != nil {
		return fill.Feed{}, err
	}
	record, obstacle := x.admit(a)
	feed, newSize, ok := a.feed()
	switch sameSize := newSize == size || size == cachestore.UnknownSize || newSize == cachestore.UnknownSize; {
	case a.Status >= http.StatusInternalServerError || a.Status == http.StatusTooManyRequests:
		err = fill.ErrAbsent
	case !ok || a.unsure || obstacle != rfc9111.None || record.Status != c.Status || !sameSize ||
		!rfc9111.SameRepresentation(head, a.Fields):
		c.object.Remove()
		x.proxy.obsolete.note(x.id()) // or a neighbour's part of that version would come back
		x.proxy.tellHolders(x.settings, &x.target)
		err = errChanged
	case feed.From > from:
		err = fill.ErrAbsent
	}
	if err != nil {
		_ = a.body.Close()
		return fill.Feed{}, err
	}
	if a.limitStalls(); feed.To == cachestore.UnknownSize && to != cachestore.UnknownSize {
		feed.To = size
	}
	if x.status == 0 {
		if x.collapsed = false; x.outcome != Pass {
			x.outcome = a.outcome()
		}
		if x.forward == "" {
			x.forward = "partial"
		}
	}
	return feed, nil
}

func (a *answer) outcome() Outcome {
	if a.from == fill.Neighbour {
		return Peer
	}
	return Miss
}

func (x *exchange) admit(a *answer) (rfc9111.Record, rfc9111.Obstacle) {
	return rfc9111.Admit(x.request.Fields, a.Response, x.forcedLifetime(), x.proxy.clock)
}

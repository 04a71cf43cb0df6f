package proxy

import (
	"bufio"
	"context"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"strconv"

	"github.com/elazarl/goproxy"

	"meshcache/proxy/internal/buffer"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
)

var errLastHop = &message.Refusal{Status: http.StatusNotImplemented, Reason: "Max-Forwards ends here, and this proxy answers neither OPTIONS nor TRACE"}

// A passage takes one request through goproxy, which relays what the cache has
// no part in. It is the transport and the ResponseWriter of that request, and
// the body of its response: goproxy itself would pass a cut body off as whole.
type passage struct {
	x      *exchange
	header http.Header
	length int64
	body   io.ReadCloser
}

type passageKey struct{}

func newPipeline() *goproxy.ProxyHttpServer {
	pipeline := &goproxy.ProxyHttpServer{KeepAcceptEncoding: true, KeepHeader: true, Logger: log.New(io.Discard, "", 0)}
	pipeline.OnRequest().DoFunc(func(r *http.Request, ctx *goproxy.ProxyCtx) (*http.Request, *http.Response) {
		ctx.RoundTripper = r.Context().Value(passageKey{}).(*passage)
		return r, nil
	})
	return pipeline
}

// pass sends a request to its origin as it is. It does so for visitors only.
func (x *exchange) pass(why reason) {
	x.land(landedAlone)
	x.dropCopy()
	if x.errand != nil {
		x.errand.leave(why, 0, nil)
	}
	if x.order != nil || x.errand != nil {
		return
	}
	x.verdict, x.cookies = verdict{outcome: Pass, forward: "bypass", reason: why}, nil
	if why == reasonMethod {
		x.forward = "method"
	}
	if forwards, limited := x.maxForwards(); limited && forwards == 0 {
		x.refuse(errLastHop)
		return
	}
	s := &passage{x: x, header: http.Header{}}
	ctx, cancel := context.WithCancel(x.out.Context())
	defer cancel()
	defer context.AfterFunc(x.proxy.ctx, cancel)()
	x.proxy.pipeline.ServeHTTP(s, s.request().WithContext(context.WithValue(ctx, passageKey{}, s)))
}

func (s *passage) request() *http.Request {
	x := s.x
	fields := x.request.Fields.EndToEnd()
	if x.upgrading() {
		fields = fields.With("Connection", "Upgrade").With("Upgrade", x.request.Fields.Get("Upgrade"))
	}
	if forwards, limited := x.maxForwards(); limited {
		fields = fields.Without("Max-Forwards").With("Max-Forwards", strconv.FormatUint(forwards-1, 10))
	}
	r := x.outgoing(fields)
	if x.body != nil {
		r.Body, r.ContentLength = io.NopCloser(x.body), x.request.Length
	}
	return r
}

// maxForwards returns how often the request may still be forwarded (RFC 9110, 7.6.2).
func (x *exchange) maxForwards() (_ uint64, limited bool) {
	if method := x.request.Method; method != http.MethodOptions && method != http.MethodTrace {
		return 0, false
	}
	n, err := strconv.ParseUint(x.request.Fields.Get("Max-Forwards"), 10, 32) // saturates
	return n, err == nil || n > 0
}

// RoundTrip implements [goproxy.RoundTripper].
func (s *passage) RoundTrip(r *http.Request, _ *goproxy.ProxyCtx) (*http.Response, error) {
	x := s.x
	response, source, failure := x.settings.origin.Do(r.Context(), r, x.originOptions(false))
	if failure != nil && failure.Fault == origin.Unresolved && x.original.IsValid() && !x.pinned {
		x.pinned = true
		response, source, failure = x.settings.origin.Do(r.Context(), s.request(), x.originOptions(false))
	}
	if failure != nil {
		x.fail(failure)
		s.header = nil // goproxy's own error page goes nowhere
		return nil, failure
	}
	fields := x.received(response, source, 0).Fields
	x.source, s.length, s.body = source, response.ContentLength, response.Body
	x.invalidateAfter(response.StatusCode, fields)
	relayed := &http.Response{StatusCode: response.StatusCode, Body: s}
	if response.StatusCode == http.StatusSwitchingProtocols {
		relayed.Body = response.Body
		fields = fields.With("Connection", "Upgrade").With("Upgrade", response.Header.Get("Upgrade"))
	}
	relayed.Header = x.dated(fields).Header()
	return relayed, nil
}

func (s *passage) Header() http.Header {
	if s.header == nil {
		return http.Header{}
	}
	return s.header
}

func (s *passage) WriteHeader(status int) {
	if s.header == nil {
		return
	}
	s.x.start(status, s.length, message.FromHeader(s.header).Block(), -1)
	if s.length == message.Unknown || s.length > smallBody {
		s.Flush()
	}
}

func (s *passage) Write(p []byte) (int, error) {
	if s.header == nil {
		return len(p), nil
	}
	n, err := s.x.out.Write(p)
	s.x.sent[fill.Origin] += int64(n)
	return n, err
}

func (s *passage) Flush() { s.x.out.Flush() }

func (s *passage) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return s.x.out.(front.Hijacker).HijackBuffered()
}

func (s *passage) Read(p []byte) (int, error) {
	n, err := s.body.Read(p)
	if err != nil && err != io.EOF {
		s.x.abort(err)
	}
	return n, err
}

func (s *passage) WriteTo(w io.Writer) (int64, error) { return buffer.Copy(w, s) }
func (s *passage) Close() error                       { return s.body.Close() }

// invalidateAfter drops what an unsafe request has changed (RFC 9111, 4.4).
func (x *exchange) invalidateAfter(status int, response message.Fields) {
	switch x.request.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return
	}
	if status >= http.StatusBadRequest || x.pinned {
		return
	}
	x.invalidate(&x.target)
	for _, f := range response.Only("Location", "Content-Location") {
		base, err := url.Parse(x.url())
		if err != nil {
			return
		}
		if other, err := base.Parse(f.Value); err == nil {
			if t, err := x.settings.parseTarget(other.String()); err == nil && t.scheme == x.scheme && t.authority == x.authority {
				x.invalidate(&t)
			}
		}
	}
}

func (x *exchange) invalidate(t *target) {
	x.proxy.forget(t)
	x.proxy.tellHolders(x.settings, t)
}

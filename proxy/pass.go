package proxy

import (
	"bufio"
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/elazarl/goproxy"

	"meshcache/proxy/internal/buffer"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
)

var errLastHop = &message.Refusal{Status: http.StatusNotImplemented, Reason: "Max-Forwards ends here, and this proxy answers neither OPTIONS nor TRACE"}

// A passage takes one request through goproxy, which carries bodies, streams and
// upgrades that the cache has no part in. It is that request's transport and
// ResponseWriter, since an http.Header would lose the case and order of names.
// It is the response's body too: goproxy would pass a cut one off as whole.
type passage struct {
	visit    *visit
	response *origin.Response
	head     message.Head
	failure  error // once it is set, goproxy's own error page goes nowhere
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

// pass sends a request to its origin as it is.
func (v *visit) pass(why reason) error {
	v.close()
	if v.session.transparent() && !v.Safe() {
		v.settings.origin.LookAhead(v.destination()) // for invalidateAfter
	}
	if v.session.transparent() && v.openEnded() {
		return v.passVerbatim(why)
	}
	v.notePass(why)
	if forwards, limited := v.maxForwards(); limited && forwards == 0 {
		return errLastHop
	}
	s := &passage{visit: v}
	ctx, cancel := context.WithCancel(v.gone())
	defer cancel()
	defer context.AfterFunc(v.proxy.ctx, cancel)()
	r := &http.Request{Method: v.Method, URL: &url.URL{Scheme: v.scheme, Host: v.authority}}
	v.proxy.pipeline.ServeHTTP(s, r.WithContext(context.WithValue(ctx, passageKey{}, s)))
	if s.response == nil {
		return s.failure
	}
	defer s.response.Body.Close()
	if s.head.Status == 0 {
		return v.sendVerbatim(s.response)
	}
	return s.failure
}

func (v *visit) notePass(why reason) {
	v.report = report{verdict: verdict{outcome: Pass, forwarded: "bypass", reason: why}}
	if why == reasonMethod {
		v.forwarded = "method"
	}
}

// maxForwards returns how often the request may still be forwarded (RFC 9110, 7.6.2).
// A visitor who knows of no proxy counts none.
func (v *visit) maxForwards() (_ uint64, limited bool) {
	if v.Method != http.MethodOptions && v.Method != http.MethodTrace || v.session.transparent() {
		return 0, false
	}
	n, err := strconv.ParseUint(v.Fields.Get("Max-Forwards"), 10, 32) // saturates
	return n, err == nil || n > 0
}

// outgoing returns the request that the origin is sent.
func (v *visit) outgoing() *origin.Request {
	responder := v.responder
	r := &origin.Request{
		Request: *v.Request, Body: v.body, Finished: v.finished(),
		Interim: func(r *message.Response) {
			responder.Interim(message.Head{Status: r.Status, Reason: r.Reason, Block: r.Fields.EndToEnd().Block()})
		},
	}
	if v.session.transparent() {
		r.To, r.Pool, r.Fields = v.dialledDestination(), v.session.upstream, slices.Concat(v.Fields, v.proxy.loopField)
		return r
	}
	host, added := v.forOrigin(v.proxy.loopField)
	fields := append(message.Fields{{Name: "Host", Value: host}}, v.Fields.EndToEnd("Host")...)
	if added.Has("X-Forwarded-Host") {
		fields = fields.Without("X-Forwarded-Host", "X-Forwarded-Proto")
	}
	if v.upgrading() {
		fields = fields.With("Connection", "Upgrade").With("Upgrade", v.Fields.Get("Upgrade"))
	}
	if forwards, limited := v.maxForwards(); limited {
		fields = fields.Without("Max-Forwards").With("Max-Forwards", strconv.FormatUint(forwards-1, 10))
	}
	if v.Length == message.Unknown {
		fields = fields.With("Transfer-Encoding", "chunked")
	} else if v.Length > 0 || !v.Safe() {
		fields = fields.With("Content-Length", strconv.FormatInt(v.Length, 10))
	}
	r.To, r.Target, r.Version, r.Fields = v.destination(), v.path, "1.1", slices.Concat(fields, added)
	return r
}

// RoundTrip implements [goproxy.RoundTripper].
func (s *passage) RoundTrip(r *http.Request, _ *goproxy.ProxyCtx) (*http.Response, error) {
	v := s.visit
	response, failure := v.settings.origin.Do(r.Context(), v.outgoing())
	if failure != nil {
		s.failure = failure
		return nil, failure
	}
	s.response, v.source = response, response.Source
	v.invalidateAfter(&response.Response)
	switched := response.Status == http.StatusSwitchingProtocols
	if switched && (!v.upgrading() || !response.Fields.Has("Upgrade")) {
		response.Irregular = true
	}
	if response.Irregular && (v.session.conn != nil || response.Status < http.StatusOK) {
		s.failure = errIrregular
		return nil, s.failure
	}
	fields := v.proxy.dated(v.withoutAltSvc(v.settings.fetcher.Received(response)))
	passed := &http.Response{StatusCode: response.Status, ContentLength: response.Length, Body: s}
	if switched {
		upgrade := message.Fields{}.With("Connection", "Upgrade").With("Upgrade", response.Fields.Get("Upgrade"))
		fields, passed.Header, passed.Body = append(fields, upgrade...), upgrade.Header(), response.Body.Upgraded()
	}
	s.head = message.Head{Status: response.Status, Reason: response.Reason, Length: response.Length, Block: fields.Block()}
	return passed, nil
}

func (s *passage) Header() http.Header { return http.Header{} }

func (s *passage) WriteHeader(int) {
	if s.failure != nil {
		return
	}
	s.visit.transaction.start(s.head, -1)
	if s.head.Length == message.Unknown || s.head.Length > smallBody {
		s.Flush()
	}
}

func (s *passage) Write(p []byte) (int, error) {
	if s.head.Status == 0 {
		return len(p), nil
	}
	n, err := s.visit.responder.Write(p)
	s.visit.sent[fill.Origin] += int64(n)
	return n, err
}

func (s *passage) Flush() { s.visit.responder.Flush() }

func (s *passage) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return s.visit.session.conn.HijackBuffered() // HTTP/2 has no upgrades
}

func (s *passage) Read(p []byte) (int, error) {
	n, err := s.response.Body.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		s.failure = err
	}
	return n, err
}

func (s *passage) WriteTo(w io.Writer) (int64, error) { return buffer.Copy(w, s) }
func (s *passage) Close() error                       { return s.response.Body.Close() }

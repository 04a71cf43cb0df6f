package proxy

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
)

var (
	errLoop      = &message.Refusal{Status: http.StatusLoopDetected, Reason: "this request has been here before, so it is going round in a loop"}
	errReconnect = &message.Refusal{Status: http.StatusMisdirectedRequest, Reason: "this access point cannot reach the site; a new connection will go there directly"}
)

// A session is what a visitor's connection has beyond any one request.
type session struct {
	client  netip.Addr
	dialled netip.AddrPort // if it was intercepted
	conn    *front.Conn    // nil with HTTP/2
	secured *site          // with TLS
	// upstream carries an intercepted visitor's passes and nobody else's, so that
	// no login and no odd framing can reach another visitor.
	upstream *origin.Pool
	loggedIn bool // a request has logged in the connection itself
}

// transparent reports whether the visitor believes itself connected to the origin, in the clear.
func (s *session) transparent() bool { return s.secured == nil && s.dialled.IsValid() }

// A visit is a visitor's request.
type visit struct {
	transaction
	session   *session
	body      io.Reader // nil if there is none
	responder front.Responder
	scratch   [192]byte
}

// visits are reused, which keeps a hit nearly free of allocations.
var visits = sync.Pool{New: func() any { return new(visit) }}

// serveVisitor reports whether a response has begun.
func (p *Proxy) serveVisitor(s *session, head *message.Request, body io.Reader, responder front.Responder) (answered bool) {
	v := visits.Get().(*visit)
	v.proxy, v.settings, v.out = p, p.settings.Load(), v
	v.session, v.body, v.responder = s, body, responder
	v.Request, v.client, v.dialled = head, s.client, s.dialled
	v.rights = rights{
		trusted: s.client.IsLoopback(), sources: fetch.Anywhere, fetchMissing: true, replaceable: s.transparent(),
		serveStale: true, counting: countVisitor, rationed: true,
	}
	if v.trusted {
		v.counting = countOperator
	}
	v.serve()
	answered = v.status != 0
	*v = visit{}
	visits.Put(v)
	return answered
}

func (v *visit) serve() {
	var began time.Time
	if v.settings.Observe != nil {
		began = time.Now()
	}
	defer v.count(began)
	defer v.close()
	if err := v.answer(); err != nil {
		v.answerOtherwise(err)
	}
}

func (v *visit) answer() error {
	if v.Method == http.MethodConnect && !v.session.transparent() {
		return v.connect()
	}
	if refusal := v.locate(v.session); refusal != nil {
		if v.session.transparent() {
			return v.passVerbatim(reasonIrregular)
		}
		return refusal
	}
	if strings.Contains(v.Fields.Get("CDN-Loop"), v.proxy.pseudonym) || strings.Contains(v.Fields.Get("Via"), v.proxy.pseudonym) {
		return errLoop
	}
	switch {
	case v.atMirror():
		return v.answerAtMirror()
	case v.asksForHeartbeat():
		return v.sendHeartbeat()
	}
	v.followBeacon()
	v.readConditions()
	if why := v.bypass(); why != "" {
		return why
	}
	if v.ranges != nil {
		v.proxy.memory.ranges.earn(v.id(), v.ranges)
	}
	return v.run()
}

// answerOtherwise steps aside wherever the visitor could do better by itself.
func (v *visit) answerOtherwise(err error) {
	if v.status == 0 {
		why, pass := errors.AsType[reason](err)
		failure, _ := errors.AsType[*origin.Error](err)
		switch {
		case errors.Is(err, errIrregular):
			err = v.sendIrregular(v.unsent)
		case pass:
			err = v.pass(why)
		case failure != nil && v.session.transparent() && v.outcome != Pass && v.couldDoBetter(failure):
			v.proxy.noteDetour(failure)
			err = v.pass(reasonAddress)
		}
	}
	if err != nil {
		v.fail(err)
	}
}

// couldDoBetter reports whether the cache's request differed from the visitor's
// own in anything that may be why it failed.
func (v *visit) couldDoBetter(failure *origin.Error) bool {
	return failure.Local() || failure.Fault != origin.Abandoned && (v.ranges != nil || v.sawCopy || failure.Source != v.dialled.Addr())
}

// fail answers with an error page, or makes sure that a response does not look whole.
func (v *visit) fail(err error) {
	v.proxy.log.Debug("a request failed", "url", v.name, "error", err)
	failure, _ := errors.AsType[*origin.Error](err)
	refusal, _ := errors.AsType[*message.Refusal](err)
	switch {
	case v.status != 0:
		v.responder.Flush()
		v.responder.Abort()
		return
	case errors.Is(err, context.Canceled), errors.Is(err, origin.ErrIdleClosed) && v.session.transparent():
		return // the connection closes, as the origin's own did, and the client tries again
	case failure != nil && v.site != nil && failure.Unanswered() && v.visitorCanConnect():
		refusal = errReconnect
		v.site.origin.noteDetour(failure.Explanation())
	case failure != nil:
		refusal = failure.Refusal()
	case refusal == nil:
		refusal = &message.Refusal{Status: http.StatusBadGateway, Reason: v.authority + " sent no usable answer"}
	}
	v.report = report{verdict: verdict{outcome: Failed, forwarded: v.forwarded, detail: "error"}, status: refusal.Status}
	added := v.appendStatus(v.scratch[:0], v.proxy.pseudonym)
	if refusal == errReconnect {
		added = message.AppendField(added, "Connection", "close")
	}
	front.Refuse(v.responder, refusal, added)
}

func (v *visit) count(began time.Time) {
	if v.status == 0 {
		v.outcome = Failed // the visitor left first
	}
	v.proxy.tally.add(&v.verdict, &v.sent)
	if v.settings.Observe != nil {
		v.settings.Observe(v.event(began))
	}
}

func (v *visit) start(head message.Head, age time.Duration) {
	added := v.appendCookies(v.scratch[:0])
	if age >= 0 {
		added = append(strconv.AppendInt(append(added, "Age: "...), int64(age/time.Second), 10), "\r\n"...)
	}
	v.proxy.tally.count(v.outcome)
	v.responder.Start(head, v.appendStatus(added, v.proxy.pseudonym))
}

func (v *visit) send(bytes io.WriterTo, _ fill.Source) (int64, error) {
	return bytes.WriteTo(v.responder)
}
func (v *visit) flush()                    { v.responder.Flush() }
func (v *visit) gone() context.Context     { return v.responder.Context() }
func (v *visit) finished() context.Context { return v.responder.Finished() }

package proxy

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
	"meshcache/proxy/internal/peerwire"
	"meshcache/proxy/internal/rfc9111"
)

const sources = int(fill.Origin) + 1

var errLoop = &message.Refusal{Status: http.StatusLoopDetected, Reason: "this request has been here before, so it is going round in a loop"}

// An exchange is one request and the making of its response.
type exchange struct {
	// Set by whoever received the request.
	request  *message.Request
	body     io.Reader // nil if there is none
	out      front.Responder
	client   netip.Addr
	original netip.AddrPort  // where an intercepted client meant to connect
	secured  *site           // whose TLS connection it came on
	order    *peerwire.Order // if it came from a neighbour
	reply    *peerwire.Reply // out, in that case
	errand   *errand         // if the proxy made it up itself

	proxy    *Proxy
	settings *settings
	trusted  bool // exempt from the destination rule
	target
	directives rfc9111.Directives
	ranges     []byterange.Range

	variant string  // as far as other stored variants of the name tell
	lead    *flight // the flight that others wait for this request to land
	copy    stored  // the stored response in use, if copy.object is not nil
	reader  fill.Reader
	avoid   []string       // neighbours that have failed this request
	joined  string         // the node whose fetch it has shared
	cookies message.Fields // meant for this visitor alone

	verdict
	status  int
	sent    [sources]int64
	scratch [192]byte
}

// A verdict is what Cache-Status and the counters say of a request.
type verdict struct {
	outcome       Outcome
	forward       string // why it went beyond this node; "" if it did not
	forwardStatus int
	detail        string
	ttl           time.Duration
	fromStore     bool // ttl is set
	kept          bool
	collapsed     bool
	offline       bool
	reason        reason     // with Pass
	source        netip.Addr // of the origin
	size          int64      // of the stored object
}

func (p *Proxy) serve(x *exchange) {
	x.proxy, x.settings = p, p.settings.Load()
	x.trusted = x.client.IsLoopback() && (x.order == nil || x.order.Flags&peerwire.Trusted != 0)
	var began time.Time
	if x.settings.Observe != nil {
		began = time.Now()
	}
	defer x.finish(began)

	if x.request.Method == http.MethodConnect {
		x.connect()
	} else if refusal := x.locate(); refusal != nil {
		x.refuse(refusal)
	} else if strings.Contains(x.request.Fields.Get("Via"), p.pseudonym) {
		x.refuse(errLoop)
	} else if why := x.bypass(); why != "" {
		x.pass(why)
	} else {
		x.serveCacheable()
	}
}

func (x *exchange) finish(began time.Time) {
	x.land(landedAgain)
	if x.errand != nil && x.errand.inspect != nil {
		x.errand.inspect(x)
	}
	x.dropCopy()
	switch {
	case x.order != nil:
		if x.status == 0 && x.name != "" && x.proxy.uncacheable.within(x.id(), uncacheableMemory) {
			x.reply.Miss.Unshareable = true
		}
		x.proxy.tally.addForNeighbour(x.status != 0, &x.sent)
	case x.errand == nil:
		if x.status == 0 {
			x.outcome = Failed // the visitor left first
		}
		x.proxy.tally.add(&x.verdict, &x.sent)
		if x.settings.Observe != nil {
			x.settings.Observe(x.event(began))
		}
	}
}

// start begins the response. age is shown if it is not negative.
func (x *exchange) start(status int, length int64, block message.Block, age time.Duration) {
	x.land(landedAgain)
	x.status = status
	added := x.scratch[:0]
	for _, f := range x.cookies {
		added = message.AppendField(added, f.Name, f.Value)
	}
	if x.reply != nil {
		head := &x.reply.Head
		head.Age, head.Source, head.Offline = max(age, 0), x.source, x.offline
		head.FromOrigin = x.outcome == Miss || x.outcome == Pass
	} else {
		if age >= 0 {
			added = append(strconv.AppendInt(append(added, "Age: "...), int64(age/time.Second), 10), "\r\n"...)
		}
		added = x.appendStatus(added)
	}
	if x.outcome != Failed && x.errand == nil && x.order == nil {
		x.proxy.tally.count(x.outcome)
	}
	x.out.Start(status, length, block, added)
}

// appendStatus renders Via, and Cache-Status by RFC 9211.
func (x *exchange) appendStatus(b []byte) []byte {
	b = append(append(b, "Via: 1.1 "...), x.proxy.pseudonym...) // the origin's protocol, not the visitor's
	b = append(b, "\r\nCache-Status: meshcache"...)
	switch {
	case x.forward != "":
		b = append(append(b, "; fwd="...), x.forward...)
	case x.outcome == Hit:
		b = append(b, "; hit"...)
	}
	if x.forwardStatus != 0 && x.forwardStatus != x.status {
		b = strconv.AppendInt(append(b, "; fwd-status="...), int64(x.forwardStatus), 10)
	}
	if x.kept {
		b = append(b, "; stored"...)
	}
	if x.fromStore && x.outcome != Pass {
		seconds := int64(x.ttl / time.Second)
		if x.ttl <= 0 && (x.forward == "" || x.offline) {
			seconds-- // stale shows as negative, however slightly
		}
		b = strconv.AppendInt(append(b, "; ttl="...), seconds, 10)
	}
	switch {
	case x.outcome == Peer:
		b = append(b, "; detail=peer"...)
	case x.detail != "":
		b = append(append(b, "; detail="...), x.detail...)
	}
	if x.offline {
		b = append(b, "; offline"...)
	}
	return append(b, "\r\n"...)
}

// refuse answers with an error. A neighbour gets a miss, and tries by itself.
func (x *exchange) refuse(r *message.Refusal) {
	if x.land(landedAlone); x.errand != nil {
		x.errand.failure = r
	} else if x.order == nil {
		x.verdict = verdict{outcome: Failed, forward: x.forward, detail: "error"}
		x.status = r.Status
		front.Refuse(x.out, r, x.appendStatus(x.scratch[:0]))
	}
}

// fail answers for an origin that did not.
func (x *exchange) fail(err error) {
	x.proxy.log.Debug("a request failed", "url", x.name, "error", err)
	failure, ok := errors.AsType[*origin.Error](err)
	switch {
	case ok && failure.Fault == origin.Abandoned, errors.Is(err, context.Canceled):
	case ok:
		x.refuse(failure.Refusal())
	default:
		x.refuse(&message.Refusal{Status: http.StatusBadGateway, Reason: x.authority + " sent no usable answer"})
	}
}

// abort ends a response that has begun but cannot be completed.
func (x *exchange) abort(err error) {
	x.proxy.log.Debug("a response was cut short", "url", x.name, "error", err)
	if x.reply != nil && errors.Is(err, peerwire.ErrSilent) {
		x.reply.Miss.SourceSilent = true
	}
	if x.errand != nil {
		x.errand.failure = err
	}
	x.out.Flush()
	x.out.Abort()
}

// Context implements [fill.Visitor].
func (x *exchange) Context() context.Context { return x.out.Context() }

// Send implements [fill.Visitor].
func (x *exchange) Send(bytes io.WriterTo, source fill.Source) (int64, error) {
	n, err := bytes.WriteTo(x.out)
	if x.sent[source] += n; err == nil && x.errand != nil {
		err = x.errand.progress(n, source)
	}
	return n, err
}

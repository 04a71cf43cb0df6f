package proxy

import (
	"context"
	"io"
	"net/http"
	"time"

	"meshcache/proxy/internal/buffer"
	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
)

// smallBody is the most for which a head waits to go out with its body.
const smallBody = 4 << 10

// relay sends on an answer that is not stored.
func (x *exchange) relay(a *answer, why reason) {
	defer a.body.Close()
	defer context.AfterFunc(x.out.Context(), func() { _ = a.body.Close() })()
	x.noteUncacheable(a, why)
	if x.errand != nil {
		x.errand.leave(why, a.Status, a.Fields)
		return
	}
	x.cookies = nil // they are among the fields
	if a.Status != http.StatusNotModified && x.outcome != Peer {
		x.outcome, x.reason = Pass, why
	}
	var body io.Reader = a.body
	if x.ranges != nil && (a.Status == http.StatusPartialContent || a.Status == http.StatusRequestedRangeNotSatisfiable) {
		if body = x.narrow(a); body == nil {
			_ = a.body.Close()
			x.pass(why)
			return
		}
	}
	if x.reply != nil {
		x.reply.Head.Unsure = a.unsure
	}
	age := time.Duration(-1)
	if a.Measured && a.Age >= time.Second && !a.Fields.Has("Age") {
		age = a.Age
	}
	x.start(a.Status, a.length, x.dated(a.Fields).Block(), age)
	if a.length == message.Unknown || a.length > smallBody {
		x.out.Flush()
	}
	n, err := buffer.Copy(x.out, body)
	if x.sent[a.from] += n; err != nil {
		x.abort(err)
	}
}

// dated adds a Date to a response that has none, if this node knows the date
// (RFC 9110, 6.6.1).
func (x *exchange) dated(fields message.Fields) message.Fields {
	if !fields.Has("Date") {
		if now, confirmed := x.proxy.clock.Date(); confirmed {
			return fields.With("Date", now.UTC().Format(http.TimeFormat))
		}
	}
	return fields
}

// noteUncacheable spares the next requests a wait, and a widened range, that
// would be in vain.
func (x *exchange) noteUncacheable(a *answer, why reason) {
	// One visitor's circumstances say nothing of the next one's.
	if a.Status == http.StatusNotModified || a.Status == http.StatusPreconditionFailed || why == reasonShare ||
		a.Status == http.StatusRequestedRangeNotSatisfiable || x.request.Fields.Has("Authorization") {
		x.land(landedAgain)
		return
	}
	if x.land(landedAlone); a.Status >= http.StatusBadRequest {
		return
	}
	if a.Status == http.StatusPartialContent && a.from == fill.Origin {
		x.proxy.uncacheable.note(^x.id())
	}
	if why != reasonPartial && why != reasonNoRoom {
		x.proxy.uncacheable.note(x.id())
	}
}

// narrow turns the answer to a widened range into that to the visitor's own. It
// returns nil if that cannot be done.
func (x *exchange) narrow(a *answer) io.Reader {
	if len(x.ranges) > 1 || x.request.Fields.Has("If-Range") {
		return nil
	}
	if a.Status != http.StatusPartialContent {
		return a.body
	}
	got, size, ok := a.span()
	wanted := byterange.Resolve(x.ranges, size)
	if !ok || len(wanted) == 0 || wanted[0].From < got.From || wanted[0].To > got.To {
		return nil
	}
	a.Fields, a.length = a.Fields.Without("Content-Range").With("Content-Range", wanted[0].ContentRange(size)), wanted[0].Len()
	return io.LimitReader(&skippingBody{a.body, wanted[0].From - got.From}, a.length)
}

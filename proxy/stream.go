package proxy

import (
	"context"
	"io"
	"net/http"
	"time"

	"meshcache/proxy/internal/buffer"
	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/rfc9111"
)

// smallBody is the most for which a head waits to go out with its body.
const smallBody = 4 << 10

// An unstoredError ends a job whose answer was not one to store.
type unstoredError struct {
	reason
	status int
	fields message.Fields
}

// stream sends on an answer that is not stored.
func (t *transaction) stream(q *fetch.Query, a *fetch.Answer, why reason) error {
	t.noteUnstorable(a, why)
	if t.purpose != toAnswer {
		_ = a.Body.Close()
		return &unstoredError{why, a.Status, a.Fields}
	}
	if rfc9111.AcceptsGzip(q.Fields) && !rfc9111.AcceptsGzip(t.Fields) && (t.ranges != nil || a.Fields.Has("Content-Encoding")) {
		_ = a.Body.Close()
		return why // it answers the copy's question, and not the recipient's
	}
	if a.Relayed() {
		a = t.detach(q, a)
	}
	defer a.Body.Close()
	ranged := t.ranges != nil && (a.Status == http.StatusPartialContent || a.Status == http.StatusRequestedRangeNotSatisfiable)
	switch {
	case a.Status >= http.StatusBadRequest && q.To.Replaceable && q.To.Dialled.IsValid() && a.Source != q.To.Dialled &&
		!t.settings.origin.Confirms(t.out.gone(), q.To):
		return reasonAddress // the visitor's own server may know better
	case ranged && (len(t.ranges) > 1 || t.Fields.Has("If-Range")):
		return why
	case ranged && a.Status == http.StatusPartialContent && !a.Narrow(t.ranges[0]):
		return why
	}
	return t.streamBody(a, why)
}

func (t *transaction) detach(q *fetch.Query, relayed *fetch.Answer) *fetch.Answer {
	if relayed.From != fill.Origin { // it is stored there, or the origin cannot be reached
		t.settings.fetcher.WithStandby(t.proxy.ctx, q, relayed)
		return relayed
	}
	a, askedAgain := t.settings.fetcher.Detach(t.proxy.ctx, q, relayed)
	if askedAgain {
		t.proxy.memory.unrelayable.note(t.folderID())
	}
	t.source, a.Fields = a.Source, t.withoutAltSvc(a.Fields)
	return a
}

func (t *transaction) streamBody(a *fetch.Answer, why reason) error {
	body := a.Body
	if a.Relayed() || !a.Direct.Body.Arrived() {
		defer context.AfterFunc(t.out.gone(), func() { _ = body.Close() })()
		if !a.Relayed() {
			a.Direct.Body.FinishWith(t.out.finished())
		}
	}
	t.cookies, t.unsure = nil, a.Unsure // its cookies are among its fields
	if a.Status != http.StatusNotModified && t.outcome != Peer {
		t.outcome, t.reason = Pass, why
	}
	age := time.Duration(-1)
	if a.Measured && a.Age >= time.Second && !a.Fields.Has("Age") {
		age = a.Age
	}
	t.start(message.Head{Status: a.Status, Reason: a.Reason, Length: a.Length, Block: t.proxy.dated(a.Fields).Block()}, age)
	if a.Length == message.Unknown || a.Length > smallBody {
		t.out.flush()
	}
	_, err := t.Send(pouring{body}, a.From)
	return err
}

// A pouring is a reader that writes itself out through a lent buffer.
type pouring struct{ io.Reader }

func (p pouring) WriteTo(w io.Writer) (int64, error) { return buffer.Copy(w, p.Reader) }

// dated adds a Date to a response that has none, if this node knows the date
// (RFC 9110, 6.6.1).
func (p *Proxy) dated(fields message.Fields) message.Fields {
	if !fields.Has("Date") {
		if now, confirmed := p.clock.Date(); confirmed {
			return fields.With("Date", now.UTC().Format(http.TimeFormat))
		}
	}
	return fields
}

// noteUnstorable spares the next requests a wait, and a widened range, that
// would be in vain.
func (t *transaction) noteUnstorable(a *fetch.Answer, why reason) {
	memory, sharing := &t.proxy.memory, fetch.GoAlone
	switch {
	case a.Status == http.StatusNotModified || a.Status == http.StatusPreconditionFailed || why == reasonShare ||
		a.Status == http.StatusRequestedRangeNotSatisfiable || t.Fields.Has("Authorization"):
		sharing = fetch.ShareAgain // one visitor's circumstances say nothing of the next one's
	case a.Status >= http.StatusBadRequest || t.rule.overrides() && why == reason(rfc9111.ByStatus):
	case why == reason(rfc9111.Personal):
		memory.personal.note(t.id())
		sharing = fetch.ShareAgain
	case why != reasonPartial && why != reasonNoRoom:
		memory.unstorable.note(t.id())
	case a.Status == http.StatusPartialContent && a.From == fill.Origin:
		memory.unstorableParts.note(t.id())
	}
	t.finishFlight(sharing)
}

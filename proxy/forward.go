package proxy

import (
	"context"
	"errors"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/origin"
	"meshcache/proxy/internal/rfc9111"
)

// halfCloseGrace is how long a visitor's half-close is kept from the origin,
// for which it may be a reason to drop an answer that others could share.
const halfCloseGrace = 2 * time.Second

var errorStatuses = []int{
	http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout,
}

func (t *transaction) mayFetch() bool {
	return !t.directives.OnlyIfCached && (t.fetchMissing || t.copy.object != nil)
}

// answerByFetching answers a request that the store cannot.
func (t *transaction) answerByFetching() error {
	if !t.mayFetch() {
		return errNotCached
	}
	if t.passesHead() {
		return reasonMethod
	}
	err := t.forward()
	if errors.Is(err, errMiss) && t.mayFetch() { // the copy was incomplete, or the origin has another version
		err = t.forward()
	}
	if errors.Is(err, errMiss) {
		return reasonPartial
	}
	return err
}

// forward fetches the response, or revalidates the copy.
func (t *transaction) forward() error {
	c, began := &t.copy, time.Now()
	t.verdict = verdict{outcome: Miss, forwarded: t.whyForwarded()}
	q, validating := t.firstQuery()
	a, err := t.fetch(q)
	if err != nil {
		return t.surviveFailure(err)
	}
	t.forwardStatus, t.source, t.offline = a.Status, a.Source, a.Offline
	t.cookies = a.Fields.Only("Set-Cookie", "Set-Cookie2")
	switch {
	case a.Irregular():
		return t.rejectIrregular(a, validating || q.Part != nil)
	case a.Status == http.StatusNotModified && validating:
		_ = a.Body.Close()
		if !rfc9111.Confirms(c.Block.Fields(), a.Fields) {
			c.object.Remove()
			t.releaseCopy()
			return errMiss
		}
		t.freshen(a, began)
	case t.purpose == toConfirm:
		_ = a.Body.Close()
		if a.Status != http.StatusOK || a.Length != c.object.Size() || !rfc9111.SameRepresentation(c.Block.Fields(), a.Fields) {
			return reason(rfc9111.Personal)
		}
		t.freshen(a, began) // the origin ignores conditions
	case c.object != nil && t.coversError(a):
		_ = a.Body.Close()
		t.outcome, t.detail, t.cookies = Hit, "stale-if-error", nil
		t.finishFlight(fetch.GoAlone)
	default:
		t.outcome = outcomeOf(a)
		if why := t.save(q, a, began); why != "" {
			return t.stream(q, a, why)
		}
	}
	return t.deliverOrMiss()
}

// coversError reports whether the copy may stand in for an answer. A mirror's outlasts a registry's rate limit too.
func (t *transaction) coversError(a *fetch.Answer) bool {
	return t.resource != nil && a.Overtaxed() || slices.Contains(errorStatuses, a.Status) && t.copy.CoversError(t.copy.age, &t.directives)
}

// whyForwarded is the fwd parameter of Cache-Status.
func (t *transaction) whyForwarded() string {
	switch c := &t.copy; {
	case c.object != nil && c.age.Duration < c.Lifetime:
		return "request"
	case c.object != nil:
		return "stale"
	case t.variant != "":
		return "vary-miss"
	}
	return "uri-miss"
}

func (t *transaction) firstQuery() (q *fetch.Query, validating bool) {
	c, q := &t.copy, t.query()
	if t.ranges != nil {
		q.Fields, q.Part = q.Fields.Without("If-None-Match", "If-Modified-Since"), new(t.ranges[0])
	}
	if t.directives.Reload() {
		q.Sources &^= fetch.Fetcher | fetch.RelayedOrigin
	}
	if c.object == nil {
		if t.ranges != nil && !t.mayWidenCold() {
			q.Sources &= t.sourcesOfNarrowRanges()
		}
		return q, false
	}
	q.OnlyFresh = t.version == "" // copies that expired together must not each be fetched again
	if t.hasFallback() {
		q.Impatient, q.Sources = true, q.Sources&^(fetch.Relays|fetch.RelayedOrigin)
	}
	validators := c.Validators(t.path, t.Fields)
	if validators != nil {
		q.Fields = append(q.Fields.Without("If-None-Match", "If-Modified-Since"), validators...)
		q.Sources, q.Relay = fetch.Origin, fetch.Relay{}
		if t.inflating { // its validators are those of the gzipped body, and the ranges are not
			q.Fields, q.Part = withCodings(q.Fields, "gzip"), nil
		}
	}
	return q, validators != nil
}

// hasFallback reports whether the copy can stand in for an origin that is away.
func (t *transaction) hasFallback() bool {
	return t.copy.object != nil && t.coversOutage(&t.copy.Record, t.copy.age) && (t.purpose == toAnswer || t.purpose == toWarm)
}

// query returns what all of this request's queries have in common.
func (t *transaction) query() *fetch.Query {
	memory, id := &t.proxy.memory, t.id()
	q := &fetch.Query{
		URL: t.url(), ID: id, Target: t.path, Fields: t.cacheFields(), Version: t.version, Sources: t.sources,
		To: t.destination(), Impatient: t.impatient, Holder: t.holder, Relay: t.relay, Upstream: t.upstream(),
	}
	q.Host, q.ForOrigin = t.forOrigin(t.proxy.loopField)
	unstorable, authorised := t.knownUnstorable(), t.Fields.Has("Authorization")
	personal := unstorable || authorised || !rfc9111.NamesFile(t.path) && rfc9111.Identifies(t.Fields)
	if personal && t.replaceable && q.To.Dialled.IsValid() {
		q.To.Choice = origin.ByBoth
	}
	if !unstorable {
		q.Fields = sharedCodings(q.Fields)
	}
	switch {
	case rfc9111.IsEdition(t.version): // a neighbour has it on the origin's later word
	case unstorable && t.proxy.uplink.Hopeless(q.To.Authority()):
		q.Sources &= fetch.Holders | fetch.Origin // a copy that is everybody's is better than nothing
	case unstorable || memory.obsolete.within(id, obsoleteMemory):
		q.Sources &= fetch.Origin
	case authorised || t.alone:
		q.Sources &^= fetch.Fetcher | fetch.RelayedOrigin
	case personal || t.settings.Neighbours != nil && memory.unrelayable.within(t.folderID(), unstorableMemory):
		q.Sources &^= fetch.RelayedOrigin
	}
	return q
}

// folderID stands for all URLs beside this one, which tend to be of one kind.
func (t *target) folderID() uint64 {
	bare, _, _ := strings.Cut(t.path, "?")
	return cachestore.ID(t.authority + path.Dir(bare))
}

// fetch gets a head. A recipient who leaves ends that only if nobody follows,
// and never ends the body, which others may come to share.
func (t *transaction) fetch(q *fetch.Query) (*fetch.Answer, error) {
	ctx, cancel := context.WithCancel(t.proxy.ctx)
	flight, patience := t.leading, t.flightPatience()
	finished, finish := context.WithCancel(context.Background())
	answered, gone, halfClosed := make(chan struct{}), t.out.gone(), t.out.finished()
	defer close(answered)
	defer time.AfterFunc(watchAfter, func() {
		defer context.AfterFunc(gone, func() {
			if flight.Needless(patience) {
				cancel()
			}
		})()
		defer context.AfterFunc(halfClosed, func() {
			if !closedWithin(answered, halfCloseGrace) && flight.Needless(patience) && !closedWithin(answered, 0) {
				finish()
			}
		})()
		<-answered
	}).Stop()
	q.Finished = finished

	a, history, err := t.settings.fetcher.Fetch(ctx, q, t.history)
	t.history = history
	if err != nil {
		cancel()
		return nil, err
	}
	a.OnClose(cancel)
	a.Fields = t.withoutAltSvc(a.Fields)
	return a, nil
}

// watchAfter spares a quick fetch the cost of watching for its recipient to leave.
const watchAfter = 100 * time.Millisecond

func closedWithin(c <-chan struct{}, limit time.Duration) bool {
	select {
	case <-c:
		return true
	case <-time.After(limit):
		return false
	}
}

// surviveFailure answers from a stale copy, unless the visitor can get a fresh one itself.
func (t *transaction) surviveFailure(err error) error {
	if errors.Is(err, fetch.ErrNoSource) && t.ranges != nil {
		return reasonPartial
	}
	failure, _ := errors.AsType[*origin.Error](err)
	if failure == nil || failure.Fault == origin.Abandoned {
		return err
	}
	t.finishFlight(fetch.GoAlone)
	if !t.hasFallback() || failure.Fault == origin.Forbidden || failure.Local() && t.site == nil && t.visitorCanConnect() {
		return err
	}
	t.outcome, t.offline, t.detail = Hit, true, "stale"
	if t.serveStale && failure.Unanswered() {
		t.refresh() // which is patient, and so finds fresh content on any link
	}
	if delivery := t.deliverOrMiss(); !errors.Is(delivery, errMiss) {
		return delivery
	}
	return errMiss // with no stale copy to offer, the origin is waited for
}

// visitorCanConnect reports whether the address that an intercepted visitor dialled answers.
func (t *transaction) visitorCanConnect() bool {
	if !t.dialled.IsValid() {
		return false
	}
	ctx, cancel := context.WithTimeout(t.out.gone(), t.proxy.uplink.Patience())
	defer cancel()
	far, failure := t.settings.origin.Dial(ctx, dialledDestination(t.dialled, t.trusted), nil)
	if failure == nil {
		_ = far.Close()
	}
	return failure == nil
}

// rejectIrregular leaves an answer to the entry, unless it is to another question than the visitor's.
func (t *transaction) rejectIrregular(a *fetch.Answer, rephrased bool) error {
	t.proxy.memory.unstorable.note(t.id())
	t.finishFlight(fetch.GoAlone)
	t.releaseCopy()
	t.unsent = a
	if rephrased {
		return reasonIrregular
	}
	return errIrregular
}

// freshen updates the copy from a 304.
func (t *transaction) freshen(a *fetch.Answer, began time.Time) {
	object, former := t.copy.object, t.copy.Block.Fields()
	a.Status, a.Fields = t.copy.Status, rfc9111.Freshen(former, a.Fields)
	record, obstacle := t.admit(a)
	record.Inherit(&t.copy.Record)
	switch {
	case obstacle.Forbids() || rfc9111.Vary(former) != rfc9111.Vary(a.Fields):
		object.Remove()
	case obstacle == rfc9111.None || obstacle == rfc9111.Personal:
		object.SetMeta(record.Encode())
	}
	t.outcome = Hit
	t.hold(object, record)
	t.shareCopy(began)
}

// shareCopy tells followers of the copy, unless it is already obsolete.
func (t *transaction) shareCopy(began time.Time) {
	if t.proxy.memory.obsolete.since(t.id(), began) {
		t.copy.object.Remove()
	}
	t.finishFlight(t.copy.age.Duration < t.copy.Lifetime)
}

package proxy

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/origin"
	"meshcache/proxy/internal/rfc9111"
)

// worthSharing is the size from which a new version of something is looked for
// in the mesh although the origin has begun to send it.
const worthSharing = 256 << 10

var errorStatuses = []int{
	http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout,
}

// forwardAndStore fetches or validates, and reports whether the request is done.
func (x *exchange) forwardAndStore() bool {
	c, began := &x.copy, time.Now()
	q := query{fields: x.cacheFields()}
	x.verdict = verdict{outcome: Miss, forward: "uri-miss"}
	validators := rfc9111.Validators(c.Block.Fields())
	if c.object != nil {
		x.forward, q.direct, q.fallback = "stale", len(validators) > 0, c.CoversOutage(c.age)
		if c.age.Duration < c.Lifetime {
			x.forward = "request"
		}
	}
	if len(validators) > 0 || x.ranges != nil {
		q.fields = append(q.fields.Without("If-None-Match", "If-Modified-Since"), validators...)
	}
	if x.ranges != nil {
		q.part = &x.ranges[0]
	}
	a, err := x.fetch(q)
	if err != nil {
		x.survive(err, q.fallback)
		return true
	}
	x.forwardStatus, x.source, x.offline = a.Status, a.Source, a.offline
	x.cookies = a.Fields.Only("Set-Cookie", "Set-Cookie2")
	switch {
	case a.Status == http.StatusNotModified && len(validators) > 0:
		x.freshen(a, began)
	case c.object != nil && slices.Contains(errorStatuses, a.Status) && c.CoversError(c.age, &x.directives):
		_ = a.body.Close()
		x.outcome, x.detail, x.cookies = Hit, "stale-if-error", nil
		x.land(landedAlone)
	default:
		x.outcome = a.outcome()
		if why := x.keep(a, began); why != "" {
			x.relay(a, why)
			return true
		}
	}
	return x.settle(x.deliver())
}

// survive answers a request whose origin has failed.
func (x *exchange) survive(err error, fallback bool) {
	failure, _ := errors.AsType[*origin.Error](err)
	if failure == nil || failure.Fault == origin.Abandoned || failure.Fault == origin.Forbidden {
		x.fail(err)
		return
	}
	x.land(landedAlone)
	if fallback {
		x.outcome, x.offline, x.detail = Hit, true, "stale"
		if x.settle(x.deliver()) {
			return
		}
	}
	if failure.Fault == origin.Unresolved && x.original.IsValid() {
		x.pinned = true
		x.pass(reasonAddress)
		return
	}
	x.fail(err)
}

// freshen updates x.copy from a 304.
func (x *exchange) freshen(a *answer, began time.Time) {
	_ = a.body.Close()
	object, former := x.copy.object, x.copy.Block.Fields()
	a.Status, a.Fields = x.copy.Status, rfc9111.Freshen(former, a.Fields)
	record, obstacle := x.admit(a)
	record.KeepResumable(&x.copy.Record)
	if obstacle == rfc9111.None && rfc9111.Vary(former) == rfc9111.Vary(a.Fields) {
		object.SetMeta(record.Encode())
	} else {
		object.Remove()
	}
	x.outcome = Hit
	x.hold(object, record)
	x.landStored(began)
}

// landStored tells followers about x.copy, unless it is already obsolete.
func (x *exchange) landStored(began time.Time) {
	if x.proxy.obsolete.since(x.id(), began) {
		x.copy.object.Remove()
	}
	x.land(x.copy.age.Duration < x.copy.Lifetime)
}

// keep makes an answer x.copy, or returns why it cannot be stored.
func (x *exchange) keep(a *answer, began time.Time) reason {
	record, obstacle := x.admit(a)
	feed, size, ok := a.feed()
	replacing := x.copy.object != nil
	if replacing && supersedes(a.Status) {
		defer x.removeUnlessKept(x.copy.object)
		x.copy.object.Retain()
	}
	x.dropCopy()
	partial := a.Status == http.StatusPartialContent && (feed.From > 0 || feed.To < size)
	switch {
	case obstacle != rfc9111.None:
		return reason(obstacle)
	case a.unsure:
		return reasonNoLength
	case !ok || partial && (!record.Resumable() || x.ranges == nil):
		return reasonPartial
	case !x.mayAdd(feed):
		return reasonShare
	}
	variant := rfc9111.Variant(x.varyOf(a), x.request.Fields)
	x.openReader(nil, record.Resumable() && size != cachestore.UnknownSize)
	create := func() (*cachestore.Object, error) {
		return x.proxy.store.Create(x.name, variant, record.Encode(), size)
	}
	var err error
	switch same := x.sameVersion(a, variant, size, partial); {
	case same != nil:
		same.SetMeta(record.Encode())
		x.reader.Object = same
		if from, to := same.Gap(feed.From, feed.To); from < to {
			x.reader.Adopt(feed)
		} else {
			_ = a.body.Close()
		}
	case replacing && x.reader.Resumable && a.from == fill.Origin && feed.To-feed.From >= worthSharing && x.meshHolds():
		if x.reader.Object, err = create(); err == nil {
			_ = a.body.Close() // delivering finds the whole body missing, and asks around
		}
	default:
		err = x.reader.Create(create, feed)
	}
	if err != nil {
		x.reader.Close()
		return reasonNoRoom
	}
	a.limitStalls()
	x.kept = true
	x.hold(x.reader.Object, record)
	x.proxy.uncacheable.forget(x.id())
	x.landStored(began)
	return ""
}

// varyOf lets a body that was warmed with no coding serve every browser, or
// each would find its own Accept-Encoding cold.
func (x *exchange) varyOf(a *answer) string {
	if x.errand != nil && !x.errand.headOnly && !a.Fields.Has("Content-Encoding") {
		return rfc9111.Vary(a.Fields, "accept-encoding")
	}
	return rfc9111.Vary(a.Fields)
}

// supersedes reports whether a status says that a former response no longer holds.
func supersedes(status int) bool {
	return status < http.StatusBadRequest && status != http.StatusNotModified ||
		status == http.StatusNotFound || status == http.StatusGone
}

func (x *exchange) removeUnlessKept(former *cachestore.Object) {
	if former != x.copy.object {
		former.Remove()
	}
	former.Release()
}

// sameVersion returns the stored object that an answer is more of, if any. A
// whole body from the origin always replaces what is stored.
func (x *exchange) sameVersion(a *answer, variant string, size int64, partial bool) *cachestore.Object {
	if !x.reader.Resumable || !partial && a.from == fill.Origin {
		return nil
	}
	object := x.proxy.store.Find(x.name, func(v, meta string) bool {
		record, ok := rfc9111.Decode(meta)
		return ok && v == variant && record.Resumable() && rfc9111.SameRepresentation(record.Block.Fields(), a.Fields)
	})
	if object != nil && object.Size() != size {
		object.Release()
		return nil
	}
	return object
}

package proxy

import (
	"net/http"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/rfc9111"
)

// worthSharing is the size from which a new version of something is looked for
// in the mesh although the origin has begun to send it.
const worthSharing = 256 << 10

// keep makes an answer x.copy, or returns why it must be relayed as it is.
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
	}
	a.limitStalls() // before others can read it
	x.openReader(nil, record.Resumable() && size != cachestore.UnknownSize)
	if why := x.store(a, record, feed, size, replacing); why != "" {
		if x.errand != nil {
			return why
		}
		// It is still delivered as an object, so that a source can be replaced.
		x.noteUncacheable(a, why)
		if x.reason = why; x.outcome == Miss {
			x.outcome = Pass
		}
		x.reader.Object = x.proxy.store.Passing(size)
		x.reader.Adopt(feed)
	}
	x.hold(x.reader.Object, record)
	x.landStored(began)
	return ""
}

// store gives x.reader the object for an answer, or returns why it cannot.
func (x *exchange) store(a *answer, record rfc9111.Record, feed fill.Feed, size int64, replacing bool) reason {
	if !x.mayAdd(feed) {
		return reasonShare
	}
	if x.errand != nil && size > x.proxy.store.Room().Limit {
		return reasonNoRoom
	}
	variant := rfc9111.Variant(x.varyOf(a), x.request.Fields)
	create := func() (*cachestore.Object, error) {
		return x.proxy.store.Create(x.name, variant, record.Encode(), size)
	}
	var err error
	switch same := x.sameVersion(a, variant, size, feed.From > 0 || feed.To < size); {
	case same != nil:
		same.SetMeta(record.Encode())
		x.reader.Object = same
		if from, to := same.Gap(feed.From, feed.To); from < to && !x.reader.Share(from, feed.To) {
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
		return reasonNoRoom
	}
	x.kept = true
	x.proxy.uncacheable.forget(x.id())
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

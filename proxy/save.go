package proxy

import (
	"net/http"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/rfc9111"
)

// worthSharing is the size from which a new version of something is looked for
// in the mesh although the origin has begun to send it.
const worthSharing = 256 << 10

func outcomeOf(a *fetch.Answer) Outcome {
	if a.From == fill.Neighbour {
		return Peer
	}
	return Miss
}

func (t *transaction) admit(a *fetch.Answer) (rfc9111.Record, rfc9111.Obstacle) {
	record, obstacle := rfc9111.Admit(t.Fields, a.Response, t.forcedLifetime(a.Fields), t.proxy.clock)
	if t.immutable() && record.Status == http.StatusOK {
		record.SetResumable()
	}
	if a.Shared {
		record.SetAudience(rfc9111.Everybody)
	}
	if obstacle == rfc9111.NoLifetime && t.keptForOutage(&record) {
		obstacle = rfc9111.None
	}
	switch {
	case obstacle == rfc9111.Personal && a.Shared:
		obstacle = rfc9111.None
	case obstacle != rfc9111.None:
	case t.rule.overrides() && (record.Status != http.StatusOK || t.standsInForFile(a.Fields)):
		obstacle = rfc9111.ByStatus // it may be the answer to one visitor's signature, or a portal's
	case record.Audience() == rfc9111.Nobody && t.proxy.memory.personal.within(t.id(), unstorableMemory):
		obstacle = rfc9111.Personal
	}
	return record, obstacle
}

// save makes an answer the copy, or returns why it must be streamed as it is.
func (t *transaction) save(q *fetch.Query, a *fetch.Answer, began time.Time) reason {
	record, obstacle := t.admit(a)
	replacing, supersedes := t.copy.object != nil, t.supersedes(a, obstacle)
	if replacing && supersedes {
		defer t.retire(t.copy)
		t.copy.object.Retain()
	}
	t.releaseCopy()
	feed, size, ok := a.Feed()
	partial := a.Status == http.StatusPartialContent && (feed.From > 0 || feed.To < size)
	switch {
	case obstacle != rfc9111.None:
		return reason(obstacle)
	case t.sawCopy && !supersedes:
		return reason(rfc9111.ByStatus)
	case a.Unsure:
		return reasonNoLength
	case !ok || partial && !record.Resumable() || a.Status == http.StatusPartialContent && t.ranges == nil:
		return reasonPartial
	}
	if !replacing && (t.alone || time.Since(began) > t.proxy.uplink.Patience()) {
		t.proxy.lateSaves.Lock() // followers who gave up must not each download it
		defer t.proxy.lateSaves.Unlock()
		if t.adoptLateCopy() {
			_ = a.Body.Close()
			return ""
		}
	}
	resumable := record.Resumable() && size != cachestore.UnknownSize
	if !resumable && a.Relayed() {
		t.settings.fetcher.WithStandby(t.proxy.ctx, q, a)
		feed, _, _ = a.Feed()
	}
	t.openReader(nil, resumable)
	variant := rfc9111.Variant(varyOf(q.Fields, a.Fields), t.Fields)
	t.inflating = t.wouldInflate(variant, &record)
	if why := t.store(a, variant, record, feed, size, replacing); why != "" {
		if t.purpose != toAnswer {
			return why
		}
		t.deliverUnstored(a, why, feed, size)
	}
	t.hold(t.reader.Object, record)
	if t.stored && record.Audience() == rfc9111.Nobody {
		t.confirm()
	}
	t.shareCopy(began)
	return ""
}

// supersedes reports whether an answer is evidence that a stored response no
// longer holds. An error, a portal's page or one visitor's own page is none.
func (t *transaction) supersedes(a *fetch.Answer, obstacle rfc9111.Obstacle) bool {
	gone := a.Status == http.StatusNotFound || a.Status == http.StatusGone
	switch {
	case obstacle == rfc9111.None:
		return a.Status < http.StatusBadRequest || gone
	case t.rule.overrides() || rfc9111.Identifies(t.Fields):
		return false
	case a.Status == http.StatusOK || a.Status == http.StatusPartialContent:
		return rfc9111.MediaType(a.Fields) == rfc9111.MediaType(t.copy.Block.Fields())
	}
	return gone || a.Status == http.StatusMovedPermanently || a.Status == http.StatusPermanentRedirect
}

// retire removes a former copy, unless the answer turned out to be more of it.
func (t *transaction) retire(former storedCopy) {
	if former.object != t.copy.object {
		former.object.Remove()
		wrong := t.copy.object != nil && !rfc9111.SameRepresentation(former.Block.Fields(), t.copy.Block.Fields())
		if wrong && t.ruleLifetime() > 0 && former.age.Duration < former.Lifetime {
			t.proxy.tellHolders(t.settings, &t.target) // they would go on trusting the rule
		}
	}
	former.object.Release()
}

// adoptLateCopy takes a fresh copy that another request has stored meanwhile.
func (t *transaction) adoptLateCopy() bool {
	t.lookUp()
	c := &t.copy
	if c.object == nil || t.ranges != nil || !c.Suits(t.Fields) || c.Use(c.age, &t.directives) != rfc9111.AsItIs || !t.proxy.fills.Whole(c.object) {
		t.releaseCopy()
		return false
	}
	t.verdict = verdict{outcome: Hit, collapsed: true}
	return true
}

// deliverUnstored still treats the body as an object, so that its source can be replaced.
func (t *transaction) deliverUnstored(a *fetch.Answer, why reason, feed fill.Feed, size int64) {
	t.noteUnstorable(a, why)
	t.reason = why
	if t.outcome == Miss {
		t.outcome = Pass
	}
	t.reader.Object = t.proxy.store.Passing(size)
	t.reader.Adopt(feed)
}

// store gives the reader the object for an answer, or returns why it cannot.
func (t *transaction) store(a *fetch.Answer, variant string, record rfc9111.Record, feed fill.Feed, size int64, replacing bool) reason {
	if t.rationed && !t.proxy.mayAdd(t.client, feed) {
		return reasonShare
	}
	if t.purpose != toAnswer && size > t.proxy.store.Room().Limit {
		return reasonNoRoom
	}
	create := func() (*cachestore.Object, error) {
		return t.proxy.store.Create(t.name, variant, record.Encode(), size)
	}
	var err error
	// A whole body from the origin always replaces what is stored.
	switch same := t.sameVersion(a.Fields, variant, size, feed.From > 0 || feed.To < size || a.From != fill.Origin); {
	case same != nil:
		same.SetMeta(record.Encode())
		t.reader.Object = same
		if from, to := same.Gap(feed.From, feed.To); from < to && !t.reader.Share(from, feed.To) {
			t.reader.Adopt(feed)
		} else {
			_ = a.Body.Close()
		}
	case replacing && t.reader.Resumable && a.From == fill.Origin && feed.To-feed.From >= worthSharing && t.meshHolds():
		t.reader.Object, err = create()
		if err == nil {
			_ = a.Body.Close() // delivering finds the whole body missing, and asks around
		}
	default:
		err = t.reader.Create(create, feed)
	}
	if err != nil {
		return reasonNoRoom
	}
	t.stored = true
	t.proxy.memory.unstorable.forget(t.id())
	if t.settings.Neighbours != nil {
		t.proxy.memory.unrelayable.forget(t.folderID())
	}
	return ""
}

func (t *transaction) meshHolds() bool {
	return t.settings.Neighbours != nil && t.query().Sources&fetch.Holders != 0 && len(t.settings.Neighbours.Holders(t.id())) > 0
}

// sameVersion returns the stored object that an answer may be more of, if any.
func (t *transaction) sameVersion(head message.Fields, variant string, size int64, mayBeMore bool) *cachestore.Object {
	if !t.reader.Resumable || !mayBeMore {
		return nil
	}
	object := t.proxy.store.Find(t.name, func(v, meta string) bool {
		record, ok := rfc9111.Decode(meta)
		return ok && v == variant && record.Resumable() && t.sameBody(record.Block.Fields(), head) &&
			(record.Suits(t.Fields) || rfc9111.IsFile(t.path, head))
	})
	if object != nil && object.Size() != size {
		object.Release()
		return nil
	}
	return object
}

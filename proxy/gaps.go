package proxy

import (
	"errors"
	"strconv"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/origin"
	"meshcache/proxy/internal/rfc9111"
)

// A response that has begun needs further requests which the visitor itself
// would never have made. So an origin that puts one off is waited for.
const (
	maxRetries    = 5
	retryPause    = 500 * time.Millisecond
	maxRetryAfter = time.Minute
)

var errChanged = errors.New("the origin now has another version")

// Fetch implements [fill.Visitor]: it gets more of the copy's version.
func (t *transaction) Fetch(from, to int64, avoid string) (fill.Feed, error) {
	if t.directives.OnlyIfCached || !t.fetchMissing {
		return fill.Feed{}, fill.ErrAbsent
	}
	if avoid != "" {
		t.history.Avoid = append(t.history.Avoid, avoid)
	}
	a, err := t.fetchPersistently(t.gapQuery(from, to))
	if errors.Is(err, fetch.ErrNoSource) && t.ranges != nil && t.status == 0 {
		err = reasonPartial
	}
	if err != nil {
		return fill.Feed{}, err
	}
	feed, err := t.feedOfSameVersion(a, from)
	if err != nil {
		_ = a.Body.Close()
		return fill.Feed{}, err
	}
	if feed.To == cachestore.UnknownSize && to != cachestore.UnknownSize {
		feed.To = t.copy.object.Size()
	}
	if t.status == 0 {
		t.noteGapFetched(a)
	}
	return feed, nil
}

func (t *transaction) gapQuery(from, to int64) *fetch.Query {
	q, size := t.query(), t.copy.object.Size()
	q.Fields = t.inCodingOfCopy(q.Fields.Without("If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since"))
	if t.status != 0 {
		q.To.Choice, q.To.Replaceable = origin.ByName, t.impatient // it is too late to step aside
	}
	if to == cachestore.UnknownSize {
		return q
	}
	if !t.immutable() {
		q.Version = rfc9111.Version(t.copy.Block.Fields())
	}
	if from > 0 || to < size {
		q.Part = &byterange.Range{From: from, To: to}
	}
	if t.status == 0 && len(t.ranges) == 1 && t.ranges[0].Len() > 0 && rfc9111.RangeApplies(t.Fields, t.copy.Block.Fields()) &&
		!t.mayWiden(to-from-t.ranges[0].Len(), size) {
		q.Sources &= t.sourcesOfNarrowRanges()
	}
	return q
}

func (t *transaction) fetchPersistently(q *fetch.Query) (*fetch.Answer, error) {
	for retries := 0; ; retries++ {
		a, err := t.fetch(q)
		pause, again := t.retryAfter(a, err, retries)
		if !again {
			return a, err
		}
		if a != nil {
			_ = a.Body.Close()
		}
		if closedWithin(t.out.gone().Done(), pause) {
			return nil, t.out.gone().Err()
		}
	}
}

func (t *transaction) retryAfter(a *fetch.Answer, err error, retries int) (pause time.Duration, again bool) {
	pause, begun := retryPause<<retries, t.status != 0
	if failure, ok := errors.AsType[*origin.Error](err); ok {
		again = begun && failure.Unanswered() && !failure.Certain()
	} else if err == nil && a.Overtaxed() {
		seconds, err := strconv.ParseUint(a.Fields.Get("Retry-After"), 10, 16)
		if err == nil {
			pause = max(pause, time.Duration(seconds)*time.Second)
		}
		again = begun || err == nil && retries == 0 && seconds <= 2
	}
	return pause, again && retries < maxRetries && pause <= maxRetryAfter && !t.impatient
}

// feedOfSameVersion drops the copy only on evidence of another version. Any
// other answer that is of no use fails this one request.
func (t *transaction) feedOfSameVersion(a *fetch.Answer, from int64) (fill.Feed, error) {
	c := &t.copy
	head, size := c.Block.Fields(), c.object.Size()
	record, obstacle := t.admit(a)
	feed, newSize, ok := a.Feed()
	if !ok || a.Irregular() || record.Status != c.Status || t.standsInForFile(a.Fields) {
		return feed, fill.ErrAbsent
	}
	sameSize := newSize == size || size == cachestore.UnknownSize || newSize == cachestore.UnknownSize
	switch same := sameSize && t.sameBody(head, a.Fields); {
	case !same && t.supersedes(a, obstacle):
		c.object.Remove()
		t.proxy.memory.obsolete.note(t.id()) // or a neighbour's part of that version would come back
		t.proxy.tellHolders(t.settings, &t.target)
		return feed, errChanged
	case !same || a.Unsure || feed.From > from:
		return feed, fill.ErrAbsent
	case obstacle.Forbids():
		c.object.Remove() // those who are reading it may finish
	case obstacle == rfc9111.Personal && c.Audience() != rfc9111.Nobody && !rfc9111.IsFile(t.path, head):
		return feed, fill.ErrAbsent // these bytes may be this visitor's own
	}
	return feed, nil
}

func (t *transaction) noteGapFetched(a *fetch.Answer) {
	t.collapsed = false
	if t.outcome != Pass {
		t.outcome = outcomeOf(a)
	}
	if t.forwarded == "" {
		t.forwarded = "partial"
	}
}

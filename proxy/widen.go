package proxy

import (
	"sync"

	"meshcache/cachestore"
	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/fetch"
)

// Only whole slices are stored, so a range must be widened to be of use to the
// next visitor. Whether there will be one is the ski-rental problem: an object
// earns credit for the bytes that visitors ask of it in ranges, and spends that on
// the slack. Ranges then cost at most twice their own bytes, plus an advance.
const (
	coldAdvance  = 2 * cachestore.SliceSize // while the size is not known
	maxAdvance   = 4 * cachestore.SliceSize
	advanceShare = 6 // of the size
)

// A ledger has the credit of the objects that were lately asked for in ranges.
type ledger struct {
	mu     sync.Mutex
	credit generations[int64]
}

func (l *ledger) earn(id uint64, ranges []byterange.Range) {
	l.mu.Lock()
	defer l.mu.Unlock()
	credit := l.credit.get(id)
	for _, r := range ranges {
		credit += min(r.Len(), maxAdvance)
	}
	l.credit.set(id, credit)
}

func (l *ledger) spend(id uint64, slack, advance int64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	left := l.credit.get(id) - slack
	if left < -advance {
		return false
	}
	l.credit.set(id, left)
	return true
}

// mayWiden decides once for a request, before its response has begun.
func (t *transaction) mayWiden(slack, size int64) bool {
	if t.widened || !t.rationed || slack <= 0 || t.rule.overrides() { // a rule is for files that everybody takes whole
		return true
	}
	advance := int64(coldAdvance)
	if size != cachestore.UnknownSize {
		advance = min(max(size/advanceShare, cachestore.SliceSize), maxAdvance)
	}
	t.widened = t.proxy.store.Room().Limit >= coldAdvance && t.proxy.memory.ranges.spend(t.id(), slack, advance)
	return t.widened
}

// mayWidenCold is for ranges of something that is not stored, and may not be storable.
func (t *transaction) mayWidenCold() bool {
	if !t.rationed {
		return true
	}
	if t.knownUnstorable() || t.proxy.memory.unstorableParts.within(t.id(), unstorableMemory) || t.Fields.Has("Authorization") {
		return false
	}
	var slack int64
	for _, r := range t.ranges {
		if r.Len() > 0 { // one with no end is the rest of a download
			slack += r.Slack(cachestore.SliceSize)
		}
	}
	return t.mayWiden(slack, cachestore.UnknownSize)
}

// mayFillGaps is for several ranges of the copy, all of which must then be had.
func (t *transaction) mayFillGaps(spans []byterange.Span) bool {
	var slack int64
	for _, s := range spans {
		if from, to := t.copy.object.Gap(s.From, s.To); from < to {
			slack += byterange.Range{From: from, To: to}.Slack(cachestore.SliceSize)
		}
	}
	return t.mayWiden(slack, t.copy.object.Size())
}

// sourcesOfNarrowRanges are those where slack costs the uplink nothing.
func (t *transaction) sourcesOfNarrowRanges() fetch.Sources {
	if len(t.ranges) > 1 {
		return 0
	}
	return fetch.Holders
}

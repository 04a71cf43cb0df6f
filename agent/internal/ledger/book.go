// Package ledger keeps an event's figures for the whole venue, through restarts
// and power cuts.
//
//  1. Each run of an agent writes a sheet of its own, in its [Book].
//  2. Books [Book.Exchange] copies of sheets. Of two copies, the later one stands.
//  3. A [Folder] keeps a book on a disk, one file for each sheet.
//  4. The venue's figures are the sum of the sheets that belong to the event.
package ledger

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/proxy"
)

// Limits of a book. Past maxWeight it gives up detail, and past maxSheets the least traffic.
const (
	maxSheets = 1024
	maxWeight = 2 << 20
)

// An event begins at a stamp, in milliseconds of Unix time. The later of two
// stands, and voids the sheets that were opened before it. The first has stamp zero.
type event struct {
	stamp uint64
	name  string
}

func stampOf(t time.Time) uint64 { return uint64(max(t.UnixMilli(), 1)) }

// A Book is safe for concurrent use.
type Book struct {
	demand demand

	mu     sync.Mutex
	event  event
	sheets map[uint64]*sheet // by run; own's is its last snapshot
	own    sheet
	booked api.Gains // the totals that own has been brought up to
	edits  uint64    // rises with every change of the book
}

// Open returns an empty book, for a run that begins now on a machine.
func Open(machine uint64) *Book {
	b := &Book{sheets: map[uint64]*sheet{}, own: sheet{machine: machine}}
	b.turnPage()
	return b
}

func (b *Book) turnPage() {
	now := time.Now()
	b.own = sheet{run: rand.Uint64(), opened: max(stampOf(now), b.event.stamp), machine: b.own.machine, name: b.own.name, began: now}
	b.demand.reset()
}

// Observe counts a visitor's request.
func (b *Book) Observe(e proxy.Event) { b.demand.observe(e) }

// Record books what the agent's totals have gained since the last call.
func (b *Book) Record(name string, totals api.Gains, uplinkDown bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var gain api.Gains
	gains, booked := counts(&gain), counts(&b.booked)
	for i, total := range counts(&totals) {
		*gains[i] = *total - min(*total, *booked[i])
	}
	addCounts(booked, gains)
	s := &b.own
	renamed := s.name != name && s.version > 0
	s.name = name
	if !b.demand.news() && gain == (api.Gains{}) && !renamed {
		return
	}
	second := uint64(time.Since(s.began) / time.Second)
	addCounts(counts(&s.totals), gains)
	if point := pointOf(gain); point != (api.Point{}) {
		s.spans = extend(s.spans, second, point)
	}
	if uplinkDown || gain.Requests.Offline > 0 {
		s.outages = noteOutage(s.outages, second, gain)
	}
	s.version++
	b.edits++
}

// RecordEarlier keeps the totals of an agent of version 1, which has no book. They
// are since it started, so they count only until somebody begins a new event.
// It reports whether they count.
func (b *Book) RecordEarlier(run uint64, name string, upFor time.Duration, f api.Figures) bool {
	s := &sheet{run: run, name: name, began: time.Now().Add(-upFor), totals: api.Gains{Requests: f.Requests, Bytes: f.Bytes, Uncached: f.Uncached}}
	for _, count := range counts(&s.totals) {
		s.version += *count
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	// All that is known is that the gain came since the last look.
	gain, from := pointOf(s.totals), uint64(0)
	if former := b.sheets[run]; former != nil && len(former.spans) > 0 {
		last, before := former.spans[len(former.spans)-1], pointOf(former.totals)
		s.began, s.spans, from = former.began, slices.Clone(former.spans), last.start+last.length
		for i, amount := range amounts(&gain) {
			*amount -= min(*amount, *amounts(&before)[i])
		}
	}
	now := uint64(max(time.Since(s.began), 0) / time.Second)
	if len(s.spans) >= maxSpans {
		s.spans = s.thinned().spans
	}
	s.spans = append(s.spans, span{from, max(now, from+1) - from, gain})
	b.keep(s)
	b.trim()
	return b.event.stamp == 0
}

// Begin starts a new event from zero.
func (b *Book) Begin(name string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	// No clock that is wrong may carry a sheet over.
	stamp := max(stampOf(time.Now()), b.event.stamp, b.own.opened)
	for _, s := range b.sheets {
		stamp = max(stamp, s.opened)
	}
	b.join(event{stamp + 1, name})
}

func (b *Book) join(e event) {
	if cmp.Or(cmp.Compare(e.stamp, b.event.stamp), cmp.Compare(e.name, b.event.name)) <= 0 {
		return
	}
	b.event = e
	b.edits++
	// The clock may have been set since the sheet was opened.
	b.own.opened = max(b.own.opened, stampOf(time.Now().Add(-time.Since(b.own.began))))
	maps.DeleteFunc(b.sheets, func(run uint64, s *sheet) bool { return s.opened < e.stamp || run == b.own.run })
	if b.own.opened < e.stamp {
		b.turnPage()
	} else if b.own.version > 0 {
		b.own.version++ // copies with the former stamp may have been voided
	}
}

// keep takes a copy that is news.
func (b *Book) keep(s *sheet) {
	if former := b.sheets[s.run]; s.version == 0 || s.run == b.own.run || s.opened < b.event.stamp || former != nil && former.version >= s.version {
		return
	}
	b.sheets[s.run] = s
	b.edits++
}

// trim brings the book within its limits.
func (b *Book) trim() {
	others := slices.DeleteFunc(slices.Collect(maps.Values(b.sheets)), func(s *sheet) bool { return s.run == b.own.run })
	if excess := len(others) - (maxSheets - 1); excess > 0 {
		traffic := func(s *sheet) uint64 { return s.totals.Bytes.Sent() + s.totals.Bytes.Uplink + metered(s.totals) }
		slices.SortFunc(others, func(a, b *sheet) int { return cmp.Or(cmp.Compare(traffic(a), traffic(b)), cmp.Compare(a.run, b.run)) })
		for _, s := range others[:excess] {
			delete(b.sheets, s.run)
		}
		others = others[excess:]
	}
	weight := 0
	for _, s := range others {
		weight += s.weight()
	}
	// Every sheet can be thinned to well below this share.
	for share := maxWeight; weight > maxWeight; share /= 2 {
		for _, listed := range others {
			for s := b.sheets[listed.run]; weight > maxWeight && s.weight() > max(share, maxWeight/maxSheets); s = b.sheets[s.run] {
				b.sheets[s.run] = s.thinned()
				weight -= s.weight() - b.sheets[s.run].weight()
			}
		}
	}
}

// take adds what was heard or read.
func (b *Book) take(e event, sheets ...*sheet) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.join(e)
	for _, s := range sheets {
		b.keep(s)
	}
	b.trim()
}

// contents are a book at one moment.
type contents struct {
	event  event
	own    *sheet   // among the sheets, unless it is empty
	sheets []*sheet // the oldest first
	edits  uint64
}

func (b *Book) contents() contents {
	b.mu.Lock()
	defer b.mu.Unlock()
	own := b.sheets[b.own.run]
	if own == nil || own.version != b.own.version {
		own = new(b.own)
		own.spans, own.outages = slices.Clone(own.spans), slices.Clone(own.outages)
		own.categories, own.wanted = b.demand.lists()
	}
	if own.version > 0 {
		b.sheets[own.run] = own
	}
	return contents{b.event, own, slices.SortedFunc(maps.Values(b.sheets), func(a, b *sheet) int {
		return cmp.Or(a.began.Compare(b.began), cmp.Compare(a.run, b.run))
	}), b.edits}
}

// A Mark is equal to an earlier one until this run's sheet or the event changes.
type Mark struct{ event, run, version uint64 }

// Mark is cheap.
func (b *Book) Mark() Mark {
	b.mu.Lock()
	defer b.mu.Unlock()
	return Mark{b.event.stamp, b.own.run, b.own.version}
}

// Edits rises with every change of the book. It is zero while there is nothing in it.
func (b *Book) Edits() uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.edits
}

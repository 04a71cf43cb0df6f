package ledger

import (
	"math/bits"
	"slices"
	"time"

	"meshcache/agent/internal/api"
)

// A span is the traffic of a stretch of a run. A stretch without any has no span.
type span struct {
	start, length uint64 // seconds
	api.Point
}

const finestStep = 5

// grains say how long a span may become, once it has been over for a time.
var grains = [...]struct{ step, age uint64 }{{86400, 7 * 86400}, {3600, 86400}, {900, 3600}, {60, 300}}

func amounts(p *api.Point) []*uint64 {
	return []*uint64{&p.Requests, &p.FromStore, &p.FromNeighbours, &p.FromOrigin, &p.Uplink, &p.Unproxied}
}

func pointOf(g api.Gains) api.Point {
	b := g.Bytes
	return api.Point{
		Requests: g.Requests.Total(), FromStore: b.FromStore, FromNeighbours: b.FromNeighbours, FromOrigin: b.FromOrigin,
		Uplink: b.Uplink, Unproxied: unproxied(g),
	}
}

func joinSpans(spans []span) span {
	joined, last := spans[0], spans[len(spans)-1]
	for _, s := range spans[1:] {
		addCounts(amounts(&joined.Point), amounts(&s.Point))
	}
	joined.length = last.start + last.length - joined.start
	return joined
}

// extend adds traffic at a second, which is no earlier than any before.
func extend(spans []span, second uint64, gain api.Point) []span {
	start := second - second%finestStep
	if n := len(spans); n > 0 && spans[n-1].start >= start {
		addCounts(amounts(&spans[n-1].Point), amounts(&gain))
		return spans
	}
	coarse := spans[:0]
	for _, s := range spans {
		if n := len(coarse); n > 0 && mayJoin(coarse[n-1], s, second) {
			coarse[n-1] = joinSpans([]span{coarse[n-1], s})
		} else {
			coarse = append(coarse, s)
		}
	}
	if len(coarse) >= maxSpans {
		coarse = slices.Replace(coarse, 0, 2, joinSpans(coarse[:2]))
	}
	return append(coarse, span{start, finestStep, gain})
}

func mayJoin(a, b span, now uint64) bool {
	for _, g := range grains {
		if block := a.start / g.step; block == b.start/g.step && (block+1)*g.step+g.age <= now {
			return true
		}
	}
	return false
}

// spread sums the sheets' traffic in n steps from a time. A span that covers
// several steps is shared among them, and no byte is lost to rounding.
func spread(sheets []*sheet, from time.Time, step int64, n int) []api.Point {
	points := make([]api.Point, n)
	for _, s := range sheets {
		offset := int64(s.began.Sub(from).Round(time.Second) / time.Second)
		for _, sp := range s.spans {
			start, end := offset+int64(sp.start), offset+int64(sp.start+sp.length)
			for i := max(start, 0) / step; i < int64(n) && i*step < end; i++ {
				before, through := uint64(max(i*step, start)-start), uint64(min((i+1)*step, end)-start)
				if i == int64(n)-1 { // the last step is still filling, and so may be the span
					through = sp.length
				}
				sums := amounts(&points[i])
				for k, amount := range amounts(&sp.Point) {
					*sums[k] += portion(*amount, through, sp.length) - portion(*amount, before, sp.length)
				}
			}
		}
	}
	return points
}

// portion is amount × part / whole, for a part that is at most the whole.
func portion(amount, part, whole uint64) uint64 {
	switch part {
	case 0:
		return 0
	case whole:
		return amount
	}
	high, low := bits.Mul64(amount, part)
	quotient, _ := bits.Div64(high, low, whole)
	return quotient
}

// history has steps that are aligned with the start of a run. It reaches back no
// further than that run, or the earliest sheet.
func history(sheets []*sheet, aligned, now time.Time) (h api.History) {
	earliest := aligned
	for _, s := range sheets {
		if s.began.Before(earliest) {
			earliest = s.began
		}
	}
	series := func(step time.Duration, length int) api.Series {
		last := aligned.Add(now.Sub(aligned).Truncate(step))
		n := int(min((last.Sub(earliest)+step-1)/step+1, time.Duration(length)))
		seconds := int64(step / time.Second)
		return api.Series{Step: seconds, Length: length, Points: spread(sheets, last.Add(-time.Duration(n-1)*step), seconds, n)}
	}
	return api.History{Recent: series(finestStep*time.Second, 60), Hour: series(time.Minute, 60), Day: series(15*time.Minute, 96)}
}

// An outage is a stretch of a run without the uplink.
type outage struct {
	start, length          uint64 // seconds
	requests, stale, bytes uint64 // that caches served
}

// outageGap is how long the uplink must be back for the next loss to be another outage.
const outageGap = 60

func joinOutages(outages []outage) outage {
	joined := outages[0]
	for _, o := range outages[1:] {
		joined.length = max(joined.length, o.start+o.length-joined.start)
		joined.requests, joined.stale, joined.bytes = joined.requests+o.requests, joined.stale+o.stale, joined.bytes+o.bytes
	}
	return joined
}

// noteOutage adds a second of outage. When the list is full, the shortest makes room.
func noteOutage(outages []outage, second uint64, gain api.Gains) []outage {
	now := outage{second, 1, gain.Requests.Hit + gain.Requests.Peer, gain.Requests.Offline, gain.Bytes.FromStore + gain.Bytes.FromNeighbours}
	if n := len(outages); n > 0 && second < outages[n-1].start+outages[n-1].length+outageGap {
		outages[n-1] = joinOutages([]outage{outages[n-1], now})
		return outages
	}
	if len(outages) >= maxOutages {
		shortest := 0
		for i, o := range outages {
			if o.length < outages[shortest].length {
				shortest = i
			}
		}
		outages = slices.Delete(outages, shortest, shortest+1)
	}
	return append(outages, now)
}

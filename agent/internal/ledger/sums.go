package ledger

import (
	"cmp"
	"slices"
	"time"

	"meshcache/agent/internal/api"
)

const (
	reportedURLs = 25
	maxPeriods   = 120
)

var reportSteps = [...]int64{5, 10, 30, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 86400, 7 * 86400}

// History is this AP's traffic, with that of its earlier runs.
func (b *Book) History() api.History {
	now := b.contents()
	return history(slices.DeleteFunc(now.sheets, func(s *sheet) bool { return s.machine != now.own.machine }), now.own.began, time.Now())
}

// Event sums up the venue.
func (b *Book) Event() api.Event {
	now := b.contents()
	e := api.Event{Name: now.event.name, Began: now.began(), History: history(now.sheets, now.own.began, time.Now())}
	e.Totals, e.APs = now.gains()
	return e
}

// Report sums up the venue in detail, with times in a zone.
func (b *Book) Report(zone *time.Location) api.Report {
	now := b.contents()
	r := api.Report{Name: now.event.name, Began: now.began().In(zone), Made: time.Now().Truncate(time.Second).In(zone), Outages: now.outages(zone)}
	r.Totals, r.APs = now.gains()
	r.Step, r.Timeline = now.timeline(zone)
	for _, s := range now.sheets {
		r.Categories, r.Wanted = append(r.Categories, s.categories...), append(r.Wanted, s.wanted...)
	}
	r.Categories, r.Wanted = foldCategories(r.Categories, maxCategories), mostWanted(r.Wanted, reportedURLs)
	return r
}

func (c contents) began() time.Time {
	began := wall(c.own.began)
	if len(c.sheets) > 0 && c.sheets[0].began.Before(c.own.began) {
		began = wall(c.sheets[0].began)
	}
	if stamp := time.UnixMilli(int64(c.event.stamp)); c.event.stamp != 0 && stamp.Before(began) {
		began = stamp
	}
	return began.Truncate(time.Second)
}

// gains gives an AP one row, under its latest name, however often it has started.
func (c contents) gains() (totals api.Gains, aps []api.APGains) {
	var machines []uint64
	add := func(s *sheet) {
		at := slices.Index(machines, s.machine)
		if s.machine == 0 {
			at = slices.IndexFunc(aps, func(ap api.APGains) bool { return ap.Name == s.name })
		}
		if at < 0 {
			at, machines = len(aps), append(machines, s.machine)
			aps = append(aps, api.APGains{Name: s.name, Self: s.machine == c.own.machine})
		}
		addCounts(counts(&aps[at].Gains), counts(&s.totals))
		addCounts(counts(&totals), counts(&s.totals))
		whole := max(metered(s.totals), s.totals.Bytes.Sent())
		aps[at].Whole, totals.Whole = aps[at].Whole+whole, totals.Whole+whole
		aps[at].Metered = aps[at].Metered || metered(s.totals) > 0
	}
	add(c.own)
	for _, known := range []bool{true, false} {
		for _, s := range slices.Backward(c.sheets) {
			if s != c.own && (s.machine != 0) == known {
				add(s)
			}
		}
	}
	totals.Bytes.Settle()
	for i := range aps {
		aps[i].Bytes.Settle()
	}
	slices.SortStableFunc(aps, func(a, b api.APGains) int { return cmp.Compare(a.Name, b.Name) })
	return totals, aps
}

// timeline runs from the first traffic to the last, in steps that are round in the zone.
func (c contents) timeline(zone *time.Location) (step int64, periods []api.Period) {
	var first, last time.Time
	sheets := make([]*sheet, 0, len(c.sheets))
	for _, s := range c.sheets {
		if len(s.spans) == 0 {
			continue
		}
		s = new(*s)
		s.began = wall(s.began).Round(time.Second)
		end := s.spans[len(s.spans)-1]
		if from := s.at(s.spans[0].start); first.IsZero() || from.Before(first) {
			first = from
		}
		if to := s.at(end.start + end.length); to.After(last) {
			last = to
		}
		sheets = append(sheets, s)
	}
	if len(sheets) == 0 {
		return reportSteps[0], []api.Period{}
	}
	length := last.Unix() - first.Unix()
	step = length/maxPeriods + 1
	if at := slices.IndexFunc(reportSteps[:], func(round int64) bool { return round >= step }); at >= 0 {
		step = reportSteps[at]
	}
	_, offset := first.In(zone).Zone()
	from := first.Unix() - ((first.Unix()+int64(offset))%step+step)%step
	var so api.Bytes
	for i, p := range spread(sheets, time.Unix(from, 0), step, int((last.Unix()-from+step-1)/step)) {
		so.FromStore, so.FromNeighbours, so.FromOrigin = so.FromStore+p.FromStore, so.FromNeighbours+p.FromNeighbours, so.FromOrigin+p.FromOrigin
		so.Uplink += p.Uplink
		so.Settle()
		periods = append(periods, api.Period{Began: time.Unix(from+int64(i)*step, 0).In(zone), Point: p, SavedSoFar: so.Saved})
	}
	return step, periods
}

// outages makes one of what several APs saw at the same time, and leaves out those in which no cache helped.
func (c contents) outages(zone *time.Location) []api.Outage {
	var all []outage // in Unix time
	for _, s := range c.sheets {
		for _, o := range s.outages {
			o.start = uint64(max(wall(s.at(o.start)).Unix(), 0))
			all = append(all, o)
		}
	}
	slices.SortFunc(all, func(a, b outage) int { return cmp.Compare(a.start, b.start) })
	outages := []api.Outage{}
	for len(all) > 0 {
		o := all[0]
		for all = all[1:]; len(all) > 0 && all[0].start < o.start+o.length+outageGap; all = all[1:] {
			o = joinOutages([]outage{o, all[0]})
		}
		if o.requests == 0 {
			continue
		}
		outages = append(outages, api.Outage{
			Began: time.Unix(int64(o.start), 0).In(zone), Seconds: int64(o.length), Requests: o.requests, Stale: o.stale, Bytes: o.bytes,
		})
	}
	return outages
}

package ledger

import (
	"slices"
	"time"

	"meshcache/agent/internal/api"
)

// A sheet is the figures of one run of one agent. Only that run adds to it.
// Others hold copies, and a copy is replaced by a later one and never added to
// it, so nothing is counted twice. Once it is shared, a sheet does not change.
type sheet struct {
	run     uint64 // random
	version uint64 // rises with every change
	opened  uint64 // it belongs to an event that does not begin later than this
	machine uint64 // the same for each run on one AP; zero if not known
	name    string
	// began has a monotonic reading unless it was read from a disk, so that it
	// follows a clock that is set after boot. The other times are seconds after it.
	began time.Time

	totals     api.Gains
	spans      []span
	outages    []outage
	categories []api.Demand
	wanted     []api.Demand
}

// Limits of a sheet.
const (
	maxSpans      = 512
	maxOutages    = 64
	maxCategories = 32
	maxWanted     = 48
	maxName       = 64
	maxURL        = 200
)

// counts lists the figures of Gains that add up. Their order is on the wire.
func counts(g *api.Gains) []*uint64 {
	r, b, v := &g.Requests, &g.Bytes, &g.Visitors
	return []*uint64{
		&r.Hit, &r.Peer, &r.Miss, &r.Pass, &r.Error, &r.Revalidated, &r.Collapsed, &r.Offline,
		&b.FromStore, &b.FromNeighbours, &b.FromOrigin, &b.Uplink, &b.Mesh, &g.Uncached,
		&v.HTTP.Down, &v.HTTP.Up, &v.Sites.Down, &v.Sites.Up, &v.HTTPS.Down, &v.HTTPS.Up, &v.Other.Down, &v.Other.Up,
	}
}

func addCounts(to, from []*uint64) {
	for i := range to {
		*to[i] += *from[i]
	}
}

// unproxied is the visitors' traffic that could never have passed the cache.
func unproxied(g api.Gains) uint64 {
	v := g.Visitors
	return v.HTTPS.Down + v.HTTPS.Up + v.Other.Down + v.Other.Up
}

func metered(g api.Gains) uint64 {
	v := g.Visitors
	return v.HTTP.Down + v.HTTP.Up + v.Sites.Down + v.Sites.Up + unproxied(g)
}

func (s *sheet) at(second uint64) time.Time { return s.began.Add(time.Duration(second) * time.Second) }

// weight is about the bytes of memory that the details take.
func (s *sheet) weight() int {
	weight := 64*len(s.spans) + 40*len(s.outages)
	for _, list := range [][]api.Demand{s.categories, s.wanted} {
		for _, d := range list {
			weight += 40 + len(d.Name)
		}
	}
	return weight
}

// thinned returns a copy with the same totals and half the detail.
func (s *sheet) thinned() *sheet {
	thin := *s
	thin.spans, thin.outages = nil, nil
	for pair := range slices.Chunk(s.spans, 2) {
		thin.spans = append(thin.spans, joinSpans(pair))
	}
	for pair := range slices.Chunk(s.outages, 2) {
		thin.outages = append(thin.outages, joinOutages(pair))
	}
	thin.wanted = slices.Clone(s.wanted[:len(s.wanted)/2])
	thin.categories = foldCategories(s.categories, (len(s.categories)+1)/2)
	return &thin
}

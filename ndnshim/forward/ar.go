package forward

import (
	"cmp"
	"maps"
	"time"

	"meshcache/counters/interval"
	"meshcache/ndnshim/packet"
)

func init() {
	strategies["ar"] = func(f *Forwarder) strategy {
		return &ar{lce: lce{f}, categories: newLRU[packet.Name, *category](categoriesSize, nil)}
	}
}

const (
	categoriesSize   = 128 << 10 // bytes
	categoryOverhead = 512

	reportLifetime = 2 * time.Minute // of a face's RI, and of giving way
	electionGap    = time.Second

	// ownEdge stands for all of this router's applications among the faces
	// that report.
	ownEdge FaceID = 0
)

// ar is the aggregation of Nakata and Shigeyasu. Edge routers report how often
// each category is asked for. An aggregation router caches only the most
// wanted one, and the routers below it spend their space on the others.
type ar struct {
	lce
	categories *lru[packet.Name, *category]
	chosen     *category // nil on an ordinary router
	nextChoice time.Duration
}

type category struct {
	name packet.Name

	// At the edge.
	estimator   interval.Estimator
	lastRequest time.Duration
	requested   bool

	// At an aggregation router.
	reports    map[FaceID]report
	average    time.Duration // of the reports at the last election, or zero
	takenUntil time.Duration // a router above aggregates it
}

type report struct{ ri, at time.Duration }

func (s *ar) categoryName(name packet.Name) packet.Name { return name.Prefix(s.config.CategoryDepth) }

func (s *ar) open(name packet.Name) *category {
	c, ok := s.categories.Get(name)
	if !ok {
		// A copy, so that a short category does not hold on to a long name.
		c = &category{name: packet.Name([]byte(name)), reports: make(map[FaceID]report)}
		s.categories.Put(c.name, c, int64(len(name)+categoryOverhead))
	}
	return c
}

func (s *ar) arrived(r *request) {
	atEdge := r.from.kind != Peer
	if !atEdge && !s.config.Aggregator || r.interest.Name.HasPrefix(localhost) {
		return
	}
	c, reporter := s.open(s.categoryName(r.interest.Name)), r.from.id
	if atEdge {
		r.fields.RI, reporter = c.measure(s.now), ownEdge
	}
	if !s.config.Aggregator {
		return
	}
	if r.fields.RI > 0 {
		c.reports[reporter] = report{r.fields.RI, s.now}
	}
	if s.now >= s.nextChoice {
		s.elect()
	}
}

// measure counts a request, and returns the RI to report or zero.
func (c *category) measure(now time.Duration) time.Duration {
	if c.requested {
		c.estimator.Add(now - c.lastRequest)
	}
	c.lastRequest, c.requested = now, true
	if ri, ok := c.estimator.Estimate(); ok {
		return max(ri, time.Microsecond)
	}
	return 0
}

// elect chooses the category with the least RI, averaged over the faces that
// report any. A face that is silent about one counts as the largest RI of all.
func (s *ar) elect() {
	faces := make(map[FaceID]bool)
	var largest time.Duration
	for c := range s.categories.values() {
		maps.DeleteFunc(c.reports, func(_ FaceID, r report) bool { return s.now-r.at > reportLifetime })
		for id, r := range c.reports {
			faces[id], largest = true, max(largest, r.ri)
		}
	}
	s.chosen, s.nextChoice = nil, s.now+electionGap
	for c := range s.categories.values() {
		c.average = 0
		if len(c.reports) == 0 {
			continue
		}
		for id := range faces {
			c.average += cmp.Or(c.reports[id].ri, largest) / time.Duration(len(faces))
		}
		if s.now >= c.takenUntil && (s.chosen == nil || c.before(s.chosen)) {
			s.chosen = c
		}
	}
	if s.config.Category != "" {
		s.chosen = s.open(s.config.Category)
	}
}

// before breaks ties by name, so that the choice holds still.
func (c *category) before(other *category) bool {
	return c.average < other.average || c.average == other.average && c.name < other.name
}

func (s *ar) aggregates(name packet.Name) bool {
	return s.chosen != nil && s.chosen.name == s.categoryName(name)
}

func (s *ar) hit(r *request, c *stored) {
	if s.aggregates(c.data.Name) {
		r.marks = packet.Cached
	}
}

func (s *ar) miss(r *request) (*face, packet.Fields) { return nil, packet.Fields{RI: r.fields.RI} }

func (s *ar) data(a *arrival) {
	above, ours := a.fields.Has(packet.Cached), s.aggregates(a.data.Name)
	if above && s.config.Aggregator {
		s.open(s.categoryName(a.data.Name)).takenUntil = s.now + reportLifetime
		if ours {
			s.elect()
		}
	}
	if !above && (ours || s.chosen == nil) {
		s.keep(a)
	}
	if above || ours {
		for _, r := range a.requests {
			r.marks = packet.Cached
		}
	}
}

func (s *ar) describe(status *Status) {
	for c := range s.categories.values() {
		if len(status.Categories) == maxRows {
			break
		}
		row := CategoryStatus{
			Name: display(c.name), AverageSeconds: c.average.Seconds(),
			Aggregated: s.chosen != nil && s.chosen.name == c.name, TakenAbove: s.now < c.takenUntil,
		}
		if ri, ok := c.estimator.Estimate(); ok {
			row.IntervalSeconds = ri.Seconds()
		}
		status.Categories = append(status.Categories, row)
	}
}

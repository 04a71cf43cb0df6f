// Package tastes measures placement by taste: it learns from the first half of
// the views, and counts hits in the second.
package tastes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"meshcache/counters"
	"meshcache/counters/tastes"
	"meshcache/lab/internal/input"
	"meshcache/lab/internal/report"
	"meshcache/lab/internal/store"
)

// A Config is one experiment.
type Config struct {
	Files  []string // a MovieLens folder, its two files, or an access log
	Sizes  []string // entries, or bytes if they have a unit
	Groups int      // 0 for the elbow
	Common []string // categories to leave out; nil to find them
	Runs   int      // seeds of the clustering
	Seed   uint64
}

// Online, a placement is renewed this many times, from this many latest views.
const renewals, onlineViews = 20, 16384

type experiment struct {
	Config
	*dataset
	weights []int64 // of each object
	half    int
}

// A placement learns from views and returns a test for a hit.
type placement func(views []view, size int64, seed uint64) func(object int32) bool

// Run measures and writes the results.
func Run(ctx context.Context, c Config, out report.Output) error {
	if len(c.Sizes) == 0 {
		c.Sizes = []string{"50", "100", "200", "500", "1000"}
	}
	sizes, inBytes, err := input.Capacities(c.Sizes)
	if err != nil {
		return err
	}
	e, err := newExperiment(c, inBytes, out)
	if err != nil {
		return err
	}
	methods := []struct {
		name     string
		runs     int
		hitRatio func(size int64, seed uint64) float64
	}{
		{"tastes", c.Runs, e.fixed(e.byTaste)},
		{"most-viewed", 1, e.fixed(e.mostViewed)},
		{"lru", 1, e.lru},
		{"tastes, online", c.Runs, e.online(e.byTaste)},
		{"most-viewed, online", 1, e.online(e.mostViewed)},
	}
	t := &report.Table{
		Name: "tastes", Title: fmt.Sprintf("Hits in the second half of %d views", len(e.views)), Series: "method",
		X: report.SizeAxis(inBytes), Measures: []report.Measure{{Key: "hit_ratio", Label: "hits", Unit: report.Ratio}},
	}
	for _, m := range methods {
		ratios, err := report.Run(ctx, out, m.name, len(sizes)*m.runs, func(i int) float64 {
			return m.hitRatio(sizes[i/m.runs], c.Seed+uint64(i%m.runs))
		})
		if err != nil {
			return err
		}
		for i, size := range sizes {
			t.Add(m.name, float64(size), report.Mean(ratios[i*m.runs:][:m.runs]))
		}
	}
	return out.Write(t, e.groups(sizes[len(sizes)/2]))
}

func newExperiment(c Config, inBytes bool, out report.Output) (*experiment, error) {
	if c.Runs < 1 || c.Runs > 1000 || c.Groups < 0 || c.Groups > tastes.MaxGroups {
		return nil, fmt.Errorf("-runs must be from 1 to 1000, and -groups from 0 to %d", tastes.MaxGroups)
	}
	d, err := load(c.Files, out)
	switch {
	case err != nil:
		return nil, err
	case len(d.views) < 2:
		return nil, errors.New("it takes at least two views: one to learn from and one to test")
	case inBytes && d.sizes == nil:
		return nil, errors.New("films have no sizes, so give -size in entries, without a unit")
	}
	for _, name := range c.Common {
		if name != "" && !slices.ContainsFunc(d.categories, func(of []string) bool { return slices.Contains(of, name) }) {
			return nil, fmt.Errorf("-common: no object has the category %q", name)
		}
	}
	e := &experiment{Config: c, dataset: d, weights: d.sizes, half: len(d.views) / 2}
	if !inBytes {
		e.weights = slices.Repeat([]int64{1}, len(d.categories))
	}
	return e, nil
}

func (e *experiment) plan(views []view, size int64, seed uint64) *tastes.Plan {
	history := tastes.NewHistory(len(views), len(views))
	for _, v := range views {
		history.Observe(uint64(v.visitor), uint64(v.object), e.weights[v.object], e.categories[v.object]...)
	}
	return history.Plan(tastes.Options{Budget: size, Groups: e.Groups, Common: e.Common, Seed: seed})
}

func (e *experiment) byTaste(views []view, size int64, seed uint64) func(int32) bool {
	plan := e.plan(views, size, seed)
	return func(object int32) bool { return plan.Picked(uint64(object)) }
}

func (e *experiment) mostViewed(views []view, size int64, _ uint64) func(int32) bool {
	counts, kept := make([]int, len(e.weights)), make([]bool, len(e.weights))
	var objects []int32
	for _, v := range slices.Backward(views) {
		if counts[v.object]++; counts[v.object] == 1 {
			objects = append(objects, v.object)
		}
	}
	slices.SortStableFunc(objects, func(a, b int32) int { return cmp.Compare(counts[b], counts[a]) })
	for _, object := range objects {
		if kept[object] = e.weights[object] <= size; kept[object] {
			size -= e.weights[object]
		}
	}
	return func(object int32) bool { return kept[object] }
}

func hits(views []view, hit func(int32) bool) (n float64) {
	for _, v := range views {
		if hit(v.object) {
			n++
		}
	}
	return n
}

func (e *experiment) tested() []view { return e.views[e.half:] }

// fixed places once, as the paper does.
func (e *experiment) fixed(place placement) func(int64, uint64) float64 {
	return func(size int64, seed uint64) float64 {
		return hits(e.tested(), place(e.views[:e.half], size, seed)) / float64(len(e.tested()))
	}
}

// online places again and again, as an agent does.
func (e *experiment) online(place placement) func(int64, uint64) float64 {
	return func(size int64, seed uint64) (ratio float64) {
		now := e.half
		for views := range slices.Chunk(e.tested(), (len(e.tested())+renewals-1)/renewals) {
			ratio += hits(views, place(e.views[max(now-onlineViews, 0):now], size, seed)) / float64(len(e.tested()))
			now += len(views)
		}
		return ratio
	}
}

// lru is warmed by the first half.
func (e *experiment) lru(size int64, _ uint64) float64 {
	cache := store.New(counters.LRU, size)
	request := func(object int32) bool { return cache.Request(object, e.weights[object], counters.Local) }
	hits(e.views[:e.half], request)
	return hits(e.tested(), request) / float64(len(e.tested()))
}

func (e *experiment) groups(size int64) *report.Table {
	plan := e.plan(e.views[:e.half], size, e.Seed)
	hits(e.tested(), func(object int32) bool { return plan.Credit(uint64(object)) })
	t := &report.Table{
		Name: "tastes-groups", Series: "likes",
		Title: fmt.Sprintf("Groups at size %d; left out as common: %s", size, cmp.Or(strings.Join(plan.Common, ", "), "none")),
	}
	for _, key := range []string{"visitors", "views", "picks", "hits"} {
		t.Measures = append(t.Measures, report.Measure{Key: key, Label: key})
	}
	for i, g := range plan.Groups {
		t.Add(fmt.Sprintf("%d: %s", i+1, strings.Join(g.Likes, ", ")), 0, report.Exact(float64(g.Visitors)),
			report.Exact(float64(g.Views)), report.Exact(float64(len(g.Picks))), report.Exact(float64(g.Hits())))
	}
	return t
}

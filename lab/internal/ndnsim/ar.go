package ndnsim

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"meshcache/counters/interval"
	"meshcache/lab/internal/report"
	"meshcache/ndnshim/forward"
)

const (
	arDuration      = 1000 * time.Second
	namesInCategory = 100
	outlierShare    = 0.05

	// The paper's 50-node provider network stands here as a path with no caches.
	providerHops = 4
)

// A pace is how a category is asked for, in seconds between requests. The
// paper gives only means; usual gaps here are within half of that either way.
type pace struct{ mean, outlier float64 }

var paces = map[string]pace{"A": {1, 20}, "B": {3, 0.001}, "C": {mean: 1}, "D": {mean: 1}}

func (p pace) draw(random *rand.Rand) (gap time.Duration, isOutlier bool) {
	if p.outlier > 0 && random.Float64() < outlierShare {
		return seconds(p.outlier), true
	}
	return seconds(p.mean * (0.5 + random.Float64())), false
}

func (p pace) gap(random *rand.Rand) time.Duration {
	gap, _ := p.draw(random)
	return gap
}

// An estimate follows one category, with or without the test for outliers.
type estimate struct {
	pace
	filtered bool

	estimator interval.Estimator
	seconds   float64

	gap       time.Duration // under way, until due
	due       time.Duration
	isOutlier bool

	outliers, caught float64
}

func (e *estimate) advance(now time.Duration, random *rand.Rand) {
	for e.due <= now {
		if e.gap > 0 {
			e.add()
		}
		e.gap, e.isOutlier = e.draw(random)
		e.due += e.gap
	}
}

func (e *estimate) add() {
	if e.isOutlier {
		e.outliers++
	}
	if !e.filtered { // the same moving average, given everything
		e.seconds = 0.9*cmp.Or(e.seconds, e.gap.Seconds()) + 0.1*e.gap.Seconds()
		return
	}
	if e.estimator.Add(e.gap) != interval.Normal && e.isOutlier {
		e.caught++
	}
	ri, _ := e.estimator.Estimate()
	e.seconds = ri.Seconds()
}

// outliers is tables 3 and 4 of the aggregation paper, read once a second
// where the paper reads once.
func outliers(c Config) experiment {
	return experiment{
		table: report.Table{
			Name: "ndn-ar-outliers", Title: "Estimating intervals: A every 1 s, B every 3 s, 5% outliers", Series: "estimator",
			Measures: []report.Measure{
				{Key: "a_seconds", Label: "Estimate for A (s)"},
				{Key: "b_seconds", Label: "Estimate for B (s)"},
				{Key: "wrong", Label: "Time with B ranked first", Unit: report.Ratio},
				{Key: "caught_long", Label: "20 s outliers caught", Unit: report.Ratio},
				{Key: "caught_short", Label: "1 ms outliers caught", Unit: report.Ratio},
			},
		},
		series: []string{"k-nearest", "plain"}, xs: []int{0},
		trial: func(series string, _ int, seed uint64) ([]float64, error) {
			random := rand.New(rand.NewPCG(seed, 0))
			a := estimate{pace: paces["A"], filtered: series != "plain"}
			b := estimate{pace: paces["B"], filtered: a.filtered}
			var sumA, sumB, wrong, samples float64
			for now := time.Duration(0); now < cmp.Or(c.Duration, arDuration); now += time.Second {
				a.advance(now, random)
				b.advance(now, random)
				if now < 20*time.Second { // as in the paper, the windows fill first
					continue
				}
				if sumA, sumB, samples = sumA+a.seconds, sumB+b.seconds, samples+1; b.seconds < a.seconds {
					wrong++
				}
			}
			return []float64{sumA / samples, sumB / samples, wrong / samples, a.caught / a.outliers, b.caught / b.outliers}, nil
		},
	}
}

// An arTrial is a tree with aggregation routers.
type arTrial struct {
	levels, fanOut, slots int
	aggregators           []int  // their indexes
	category              string // forced on them, or empty for their own choice
	paces                 map[string]pace
	// wants returns the categories that the user at a leaf asks for.
	wants func(leaf int) string
}

func (a arTrial) run(c Config, seed uint64) (*tree, error) {
	t, err := newTree(treeConfig{
		levels: a.levels, fanOut: a.fanOut, linkDelay: time.Millisecond, serverDelay: providerHops * time.Millisecond,
		duration: cmp.Or(c.Duration, arDuration), seed: seed,
		router: func(i int) forward.Config {
			config := forward.Config{Strategy: "ar", Policy: forward.Policy(c.Policy), StoreSlots: a.slots, Aggregator: slices.Contains(a.aggregators, i)}
			if a.category != "" {
				config.Category = categoryName(a.category)
			}
			return config
		},
	})
	if err != nil {
		return nil, err
	}
	for leaf, u := range t.users {
		for category := range strings.SplitSeq(a.wants(leaf), "") {
			t.browse(u, newCatalogue(category, namesInCategory), a.paces[category].gap)
		}
	}
	t.run()
	return t, nil
}

// categories is section 4.2.1. Everybody wants A and B; C and D are each wanted
// at one edge. The root aggregates.
func categories(c Config) experiment {
	return rootAggregates(c, "ndn-ar-category", "seven", arTrial{
		levels: 3, paces: paces, wants: fourUsers,
	})
}

// smallCategories reads the same section as a root right above the four edge
// routers, and A as asked for once a second, with no long gaps.
func smallCategories(c Config) experiment {
	steady := maps.Clone(paces)
	steady["A"] = pace{mean: 1}
	return rootAggregates(c, "ndn-ar-small", "five", arTrial{
		levels: 2, fanOut: 4, paces: steady, wants: fourUsers,
	})
}

func fourUsers(leaf int) string { return []string{"ABC", "AB", "AB", "ABD"}[leaf] }

func rootAggregates(c Config, name, routers string, setup arTrial) experiment {
	return experiment{
		table: report.Table{
			Name: name, Title: "What the root of " + routers + " routers aggregates", Series: "aggregated",
			X: report.Axis{Key: "slots", Label: "Slots a router"}, Measures: []report.Measure{hitRatio},
		},
		series: []string{"its own choice", "A", "B", "C", "nothing"}, xs: []int{20, 35, 50, 75, 100},
		trial: func(series string, slots int, seed uint64) ([]float64, error) {
			a := setup
			a.slots, a.aggregators = slots, []int{0}
			if _, ok := paces[series]; ok {
				a.category = series
			} else if series == "nothing" {
				a.aggregators = nil
			}
			t, err := a.run(c, seed)
			if err != nil {
				return nil, err
			}
			return []float64{total(t.users).hitRatio()}, nil
		},
	}
}

var hops = report.Measure{Key: "hops", Label: "Hops from the user to the Data"}

func meanHops(sum tally) float64 {
	return 1 + float64(sum.hops)/float64(sum.answered) + providerHops*(1-sum.hitRatio())
}

// positions is section 4.3. The leftmost router of a level aggregates A.
func positions(c Config) experiment {
	const levels = 4
	return experiment{
		table: report.Table{
			Name: "ndn-ar-position", Title: "Where A is aggregated among 15 routers of 50 slots", Series: "users",
			X:        report.Axis{Key: "level", Label: "Level of the aggregation router (0 is the root)"},
			Measures: []report.Measure{hitRatio, hops},
		},
		series: []string{"all", "below it", "all, no aggregation"}, xs: []int{0, 1, 2},
		trial: func(series string, level int, seed uint64) ([]float64, error) {
			a := arTrial{levels: levels, slots: 50, aggregators: []int{1<<level - 1}, paces: paces, category: "A",
				wants: func(leaf int) string { return []string{"ABC", "ABD"}[leaf%2] }}
			if series == "all, no aggregation" {
				a.aggregators = nil
			}
			t, err := a.run(c, seed)
			if err != nil {
				return nil, err
			}
			users := t.users
			if series == "below it" {
				users = users[:len(users)>>level]
			}
			sum := total(users)
			return []float64{sum.hitRatio(), meanHops(sum)}, nil
		},
	}
}

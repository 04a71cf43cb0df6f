package ndnsim

import (
	"cmp"
	"math/rand/v2"
	"time"

	"meshcache/lab/internal/report"
	"meshcache/ndnshim/forward"
)

var hitRatio = report.Measure{Key: "hit_ratio", Label: "Requests answered by a router", Unit: report.Ratio}

// singleCrumb is breadcrumbs that turns to the server after the first dead end.
const singleCrumb = "breadcrumbs-once"

// deepCCDTree takes the paper's depth of 7 to count the routers alone.
func deepCCDTree(c Config) experiment {
	c.Levels = cmp.Or(c.Levels, 7)
	e := ccdTree(c)
	e.table.Name, e.table.Title = "ndn-ccd-deep", "Crumbs in a deeper binary tree, 10 slots a router"
	if len(c.Names) == 0 {
		e.xs = []int{1000, 6000}
	}
	return e
}

// ccdTree is section 4 of the CCD paper. It takes the depth of 7 to count the
// server, since the paper gives six hops from there to a leaf.
func ccdTree(c Config) experiment {
	e := experiment{
		table: report.Table{
			Name: "ndn-ccd", Title: "Crumbs in a binary tree, 10 slots a router", Series: "strategy",
			X: report.Axis{Key: "names", Label: "Names"},
			Measures: []report.Measure{
				hitRatio,
				{Key: "delay_ms", Label: "Time to fetch (ms)"},
				{Key: "packets", Label: "Packets between routers for each request"},
				{Key: "answered", Label: "Requests answered at all", Unit: report.Ratio},
			},
		},
		series: c.Strategies, xs: c.Names,
	}
	if len(e.series) == 0 {
		e.series = []string{"ccd", "cls", "breadcrumbs", singleCrumb, "lce"}
	}
	if len(e.xs) == 0 {
		e.xs = []int{1000, 2000, 4000, 6000}
	}
	e.trial = func(strategy string, names int, seed uint64) ([]float64, error) {
		router := forward.Config{Strategy: forward.Strategy(strategy), Policy: forward.Policy(c.Policy), StoreSlots: 10, CrumbLifetime: c.CrumbLifetime}
		if strategy == singleCrumb {
			router.Strategy, router.SingleCrumb = "breadcrumbs", true
		}
		t, err := newTree(treeConfig{
			levels: cmp.Or(c.Levels, 6), linkDelay: 2 * time.Millisecond, serverDelay: 10 * time.Millisecond,
			duration: cmp.Or(c.Duration, 200*time.Second), seed: seed,
			router: func(int) forward.Config { return router },
		})
		if err != nil {
			return nil, err
		}
		catalogue := newCatalogue("all", names)
		for _, u := range t.users {
			t.browse(u, catalogue, func(random *rand.Rand) time.Duration { return seconds(random.ExpFloat64() / 10) })
		}
		t.run()
		sum := total(t.users)
		n := float64(sum.answered)
		return []float64{sum.hitRatio(), sum.delay.Seconds() * 1000 / n, float64(t.packets) / n, n / float64(sum.asked)}, nil
	}
	return e
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

package ndnsim

import (
	"io"
	"math"
	"reflect"
	"testing"
	"time"

	"meshcache/lab/internal/report"
)

func table(t *testing.T, e experiment, c Config) *report.Table {
	t.Helper()
	result, err := e.run(t.Context(), c, report.Output{Results: io.Discard})
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// descending checks that each series is above the next.
func descending(t *testing.T, result *report.Table, x float64, measure string, series ...string) {
	t.Helper()
	for i := range len(series) - 1 {
		if a, b := result.Value(series[i], x, measure), result.Value(series[i+1], x, measure); b.N == 0 || a.Mean <= b.Mean {
			t.Errorf("%s: %s has %v and %s has %v", measure, series[i], a.Mean, series[i+1], b.Mean)
		}
	}
}

func TestCCDTree(t *testing.T) {
	c := Config{Seeds: 1, Policy: "lru", Names: []int{500}, Levels: 4, Duration: 30 * time.Second}
	result := table(t, ccdTree(c), c)
	descending(t, result, 500, "hit_ratio", "ccd", "cls", "lce")
	descending(t, result, 500, "delay_ms", "breadcrumbs", "ccd")
	for _, row := range result.Rows {
		if answered := result.Value(row.Series, 500, "answered").Mean; answered != 1 {
			t.Errorf("%s answered %v of the requests", row.Series, answered)
		}
	}
}

func TestARunRepeatsExactly(t *testing.T) {
	c := Config{Seeds: 2, Policy: "cush", Names: []int{100}, Levels: 3, Duration: 5 * time.Second}
	if a, b := table(t, ccdTree(c), c), table(t, ccdTree(c), c); !reflect.DeepEqual(a, b) {
		t.Errorf("%v, then %v", a.Rows, b.Rows)
	}
}

func TestDelayIsThatOfTheLinks(t *testing.T) {
	c := Config{Seeds: 1, Policy: "lru", Names: []int{100_000}, Strategies: []string{"lce"}, Levels: 3, Duration: time.Second}
	if got := table(t, ccdTree(c), c).Value("lce", 100_000, "delay_ms").Mean; got != 2*(3*2+10) {
		t.Errorf("a miss took %v ms", got)
	}
}

func TestOutliersDoNotMoveTheEstimate(t *testing.T) {
	c := Config{Seeds: 3}
	result := table(t, outliers(c), c)
	descending(t, result, 0, "wrong", "plain", "k-nearest")
	// With 5% of its gaps at 20 s, A's plain mean is 1.95 s.
	for series, want := range map[string]float64{"k-nearest": 1, "plain": 1.95} {
		if got := result.Value(series, 0, "a_seconds").Mean; math.Abs(got/want-1) > 0.15 {
			t.Errorf("%s estimates %v s, want %v", series, got, want)
		}
	}
}

func TestAggregationPaysMostForTheCommonCategoryAtTheRoot(t *testing.T) {
	c := Config{Seeds: 1, Policy: "lru", Duration: 200 * time.Second}
	e := categories(c)
	e.xs, e.series = []int{50}, []string{"its own choice", "C", "nothing"}
	result := table(t, e, c)
	descending(t, result, 50, "hit_ratio", "its own choice", "nothing")
	descending(t, result, 50, "hit_ratio", "its own choice", "C")

	e = positions(c)
	e.xs, e.series = []int{0, 2}, []string{"all"}
	result = table(t, e, c)
	if root, low := result.Value("all", 0, "hit_ratio").Mean, result.Value("all", 2, "hit_ratio").Mean; root <= low {
		t.Errorf("hit ratio %v at the root and %v at level 2", root, low)
	}
}

func TestOneTryFindsFewerCopies(t *testing.T) {
	c := Config{Seeds: 1, Policy: "lru", Names: []int{500}, Strategies: []string{"breadcrumbs", singleCrumb, "lce"}, Levels: 4, Duration: 10 * time.Second}
	result := table(t, deepCCDTree(c), c)
	descending(t, result, 500, "hit_ratio", c.Strategies...)
	if answered := result.Value(singleCrumb, 500, "answered").Mean; answered != 1 {
		t.Errorf("%v of the requests were answered", answered)
	}
}

func TestInTheSmallTreeOneBranchsCategoryIsWorseThanNone(t *testing.T) {
	c := Config{Seeds: 2, Policy: "lru"}
	e := smallCategories(c)
	e.xs, e.series = []int{20}, []string{"A", "B", "nothing", "C"}
	descending(t, table(t, e, c), 20, "hit_ratio", e.series...)
}

func TestAggregationKeepsMoreNames(t *testing.T) {
	c := Config{Seeds: 1, Policy: "lru", Duration: 300 * time.Second}
	e := diversity(c)
	e.xs = []int{50}
	result := table(t, e, c)
	descending(t, result, 50, "cached", "aggregation", "none")
	descending(t, result, 50, "hit_ratio", "aggregation", "none")
	descending(t, result, 50, "hops", "none", "aggregation")
	if share := result.Value("aggregation", 50, "cached").Mean; share > 0.5 {
		t.Errorf("350 slots hold %v of 700 names", share)
	}
	e = byRank(c)
	e.xs = []int{100}
	descending(t, table(t, e, c), 100, "hits_A", "aggregation", "none")
}

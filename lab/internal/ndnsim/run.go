package ndnsim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"meshcache/lab/internal/report"
	"meshcache/ndnshim/forward"
)

// A Config chooses experiments and their scale. Seeds and Policy must be set;
// other zero values mean the papers' set-up.
type Config struct {
	Experiments []string // none for all
	Seeds       int      // runs of each point
	Seed        uint64   // of the first run
	Duration    time.Duration
	Policy      string // of the content stores

	// For ccd.
	Strategies    []string
	Names         []int
	Levels        int           // of routers
	CrumbLifetime time.Duration // for breadcrumbs
}

// The papers' figures are not to hand, so their set-ups can be read in more than
// one way. Each reading has a name.
var (
	setupNames = []string{"ccd", "ccd-deep", "ar", "ar-small"}
	setups     = map[string][]func(Config) experiment{
		"ccd": {ccdTree}, "ccd-deep": {deepCCDTree},
		"ar": {diversity, byRank, outliers, categories, positions}, "ar-small": {smallCategories},
	}
)

func (c Config) check() error {
	for _, name := range c.Experiments {
		if setups[name] == nil {
			return fmt.Errorf("%q is not an experiment: want one of %s, or else put, get or ping", name, strings.Join(setupNames, ", "))
		}
	}
	for _, name := range c.Strategies {
		if _, err := forward.ParseStrategy(name); err != nil && name != singleCrumb {
			return err
		}
	}
	switch {
	case c.Seeds < 1 || c.Seeds > 1000:
		return errors.New("want 1 to 1000 seeds")
	case c.Duration != 0 && (c.Duration < time.Second || c.Duration > 24*time.Hour):
		return errors.New("want a duration from 1s to 24h")
	case c.CrumbLifetime < 0:
		return errors.New("want a crumb lifetime above zero")
	case c.Levels < 0 || c.Levels > 10:
		return errors.New("want 1 to 10 levels")
	case slices.ContainsFunc(c.Names, func(n int) bool { return n < 1 || n > 1e6 }):
		return errors.New("want 1 to 1000000 names")
	}
	_, err := forward.ParsePolicy(c.Policy)
	return err
}

// Run runs the experiments and writes their results.
func Run(ctx context.Context, c Config, out report.Output) error {
	if err := c.check(); err != nil {
		return err
	}
	var tables []*report.Table
	for _, name := range setupNames {
		if len(c.Experiments) > 0 && !slices.Contains(c.Experiments, name) {
			continue
		}
		for _, build := range setups[name] {
			table, err := build(c).run(ctx, c, out)
			if err != nil {
				return err
			}
			tables = append(tables, table)
		}
	}
	return out.Write(tables...)
}

// An experiment fills a table: each series at each x, over the same seeds.
type experiment struct {
	table  report.Table
	series []string
	xs     []int
	// trial returns one figure for each of the table's measures.
	trial func(series string, x int, seed uint64) ([]float64, error)
}

func (e experiment) run(ctx context.Context, c Config, out report.Output) (*report.Table, error) {
	type result struct {
		figures []float64
		err     error
	}
	point := func(i int) (string, int) { return e.series[i/len(e.xs)], e.xs[i%len(e.xs)] }
	points := len(e.series) * len(e.xs)
	results, err := report.Run(ctx, out, e.table.Name, points*c.Seeds, func(i int) (r result) {
		series, x := point(i / c.Seeds)
		r.figures, r.err = e.trial(series, x, c.Seed+uint64(i%c.Seeds))
		return r
	})
	if err != nil {
		return nil, err
	}
	for _, r := range results {
		if r.err != nil {
			return nil, r.err
		}
	}
	for i := range points {
		var values []report.Estimate
		for m := range e.table.Measures {
			values = append(values, report.MeanOf(results[i*c.Seeds:][:c.Seeds], func(r result) float64 { return r.figures[m] }))
		}
		series, x := point(i)
		e.table.Add(series, float64(x), values...)
	}
	return &e.table, nil
}

package venue

import (
	"cmp"
	"fmt"
	"slices"

	"meshcache/counters"
	"meshcache/lab/internal/report"
)

// A run is every contender's outcome in one trial.
type run = map[contender]outcome

type results struct {
	*experiment
	contenders []contender
	points     [][]run // by P_unif
}

func (r results) table(suffix, subject, series string, measures ...report.Measure) *report.Table {
	t := &report.Table{Name: "venue-" + r.name, Title: r.title() + ": " + subject, Series: series, Measures: measures}
	if r.given == nil {
		t.Name += fmt.Sprintf("-%.4g", 100*r.demand.pLocal)
		t.X = report.Axis{Key: "p_unif", Label: "P_unif"}
	}
	t.Name += "-" + suffix
	return t
}

func (r results) tables() []*report.Table {
	tables := []*report.Table{r.policies(onPath, "path", "copies found on the path"), r.policies(fullyHinted, "hints", "copies found by hints")}
	if slices.Contains(r.contenders, contender{counters.Venue, findOnly}) {
		tables = append(tables, r.gains())
	}
	return tables
}

func (r results) policies(l lookup, suffix, subject string) *report.Table {
	t := r.table(suffix, subject, "policy",
		report.Measure{Key: "completion", Label: "downloads completed", Unit: report.Ratio},
		report.Measure{Key: "throughput", Label: "their mean Mbit/s"},
		report.Measure{Key: "uplink_bytes", Label: "bytes asked of the uplink", Unit: report.Bytes})
	for _, c := range r.contenders {
		for i, runs := range r.points {
			if c.lookup == l {
				t.Add(c.policy.String(), r.PUnif[i],
					report.MeanOf(runs, func(r run) float64 { return r[c].completion() }),
					report.MeanOf(runs, func(r run) float64 { return r[c].rates / r[c].completed }),
					report.MeanOf(runs, func(r run) float64 { return r[c].uplinkAsked }))
			}
		}
	}
	return t
}

// gains separates what the policy and the hints contribute. Its figures compare
// contenders within each run, which takes most of the noise out. Rivals find
// copies in the same way as the contender.
func (r results) gains() *report.Table {
	t := r.table("gains", "what the policy and the hints contribute", "setup",
		report.Measure{Key: "lead", Label: "completion above the best rival", Unit: report.Ratio},
		report.Measure{Key: "gateway_share", Label: "gateway's bytes against on-path lfuda's", Unit: report.Ratio},
		report.Measure{Key: "carried_share", Label: "the same, of bytes carried before the end", Unit: report.Ratio})
	for _, setup := range []struct {
		name string
		contender
	}{
		{"venue, on path", contender{counters.Venue, onPath}},
		{"lfuda, hints", contender{counters.LFUDA, fullyHinted}},
		{"local-external, hints", contender{counters.LocalExternal, fullyHinted}},
		{"venue, hints to find", contender{counters.Venue, findOnly}},
		{"venue, hints", contender{counters.Venue, fullyHinted}},
	} {
		for i, runs := range r.points {
			t.Add(setup.name, r.PUnif[i], lead(runs, setup.contender), gatewayShare(runs, setup.contender, asked), gatewayShare(runs, setup.contender, carried))
		}
	}
	return t
}

func lead(runs []run, c contender) report.Estimate {
	rival := contender{lookup: onPath}
	if c.lookup != onPath {
		rival.lookup = fullyHinted
	}
	var leads []report.Estimate
	for _, rival.policy = range rivals {
		if rival.policy == c.policy {
			continue
		}
		leads = append(leads, report.MeanOf(runs, func(r run) float64 { return r[c].completion() - r[rival].completion() }))
	}
	return slices.MinFunc(leads, func(a, b report.Estimate) int { return cmp.Compare(a.Mean, b.Mean) })
}

// A choked gateway carries far less than it is asked for, and the rest of those
// downloads fail. So bytes carried flatter the baseline, and both are shown.
func asked(o outcome) float64   { return o.uplinkAsked }
func carried(o outcome) float64 { return o.uplinkCarried }

func gatewayShare(runs []run, c contender, bytes func(outcome) float64) report.Estimate {
	return report.MeanOf(runs, func(r run) float64 { return bytes(r[c]) / bytes(r[contender{counters.LFUDA, onPath}]) })
}

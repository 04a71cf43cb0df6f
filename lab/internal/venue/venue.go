// Package venue simulates the caches of a whole mesh, with the agent's ranking
// and placement, over links that flows share max-min fairly.
package venue

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"meshcache/counters"
	"meshcache/lab/internal/report"
)

// A Config says what to simulate.
type Config struct {
	Settings
	Scenarios     []string // none for warm and cold
	Policies      []string // none for all
	Workload      string   // a file of requests, in place of the scenarios'
	WriteWorkload string   // a file for the first run's requests
}

// rivals are the policies that Venue has to match.
var rivals = []counters.Policy{counters.LRU, counters.LFU, counters.LFUDA, counters.LocalExternal}

// Run simulates and writes the results.
func Run(ctx context.Context, c Config, out report.Output) error {
	contenders, err := parseContenders(c.Policies)
	if err != nil {
		return err
	}
	experiments, err := c.experiments()
	if err != nil {
		return err
	}
	if c.WriteWorkload != "" {
		e := experiments[0]
		t := e.trial(testStream, 0, e.PUnif[0])
		out.Notef("writing %s of %s, P_unif %g", report.Count(len(t.requests), "request"), e.title(), e.PUnif[0])
		return t.write(c.WriteWorkload, t.topology)
	}
	var tables []*report.Table
	for _, e := range experiments {
		results, err := e.run(ctx, out, contenders)
		if err != nil {
			return err
		}
		tables = append(tables, results.tables()...)
	}
	return out.Write(tables...)
}

func parseContenders(names []string) ([]contender, error) {
	var policies []counters.Policy
	for _, name := range names {
		policy, err := counters.ParsePolicy(name)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(policies, policy) {
			policies = append(policies, policy)
		}
	}
	if len(policies) == 0 {
		return slices.Concat(bothLookups(rivals...), bothLookups(counters.Venue), []contender{{counters.Venue, findOnly}}), nil
	}
	return bothLookups(policies...), nil
}

func bothLookups(policies ...counters.Policy) (contenders []contender) {
	for _, policy := range policies {
		contenders = append(contenders, contender{policy, onPath}, contender{policy, fullyHinted})
	}
	return contenders
}

func (c Config) experiments() (all []experiment, err error) {
	if c.Workload != "" {
		if len(c.Scenarios)+len(c.PUnif)+len(c.PLocal) > 0 || c.WriteWorkload != "" {
			return nil, errors.New("-workload takes the place of -scenario, -p-unif, -p-local and -write-workload")
		}
		return newExperiments(c.Settings, scenario{name: "workload"}, c.Workload)
	}
	if len(c.Scenarios) == 0 {
		c.Scenarios = []string{"warm", "cold"}
	}
	for _, name := range c.Scenarios {
		sc, err := findScenario(name)
		if err != nil {
			return nil, err
		}
		experiments, err := newExperiments(c.Settings, sc, "")
		if err != nil {
			return nil, err
		}
		all = append(all, experiments...)
	}
	return all, nil
}

func (e *experiment) title() string {
	nodes := report.Count(len(e.routes.costs), "node")
	if e.given != nil {
		return report.Count(len(e.given.requests), "request") + ", " + nodes
	}
	return fmt.Sprintf("%s, %s, P_local %g", e.name, nodes, e.demand.pLocal)
}

func (e *experiment) run(ctx context.Context, out report.Output, contenders []contender) (results, error) {
	outcomes, err := report.Run(ctx, out, e.title(), len(e.PUnif)*e.Runs, func(i int) run {
		return e.trial(testStream, i%e.Runs, e.PUnif[i/e.Runs]).compare(ctx, contenders)
	})
	return results{e, contenders, slices.Collect(slices.Chunk(outcomes, e.Runs))}, err
}

func (t *trial) compare(ctx context.Context, contenders []contender) run {
	outcomes := make(run)
	for _, c := range contenders {
		if ctx.Err() == nil {
			outcomes[c] = t.simulate(c)
		}
	}
	return outcomes
}

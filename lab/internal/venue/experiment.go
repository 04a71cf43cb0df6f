package venue

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"

	"meshcache/counters"
	"meshcache/lab/internal/input"
)

// An experiment is a scenario at one P_local, ready to draw trials from.
type experiment struct {
	Settings
	name   string
	demand demand
	routes *routes
	given  *workload // in place of the demand
}

// Random streams. Tuning draws from its own, which no -seed can reach.
const (
	testStream uint64 = iota << 32
	trainingStream
)

func newExperiments(s Settings, sc scenario, workloadFile string) (experiments []experiment, err error) {
	untilDone := s.Duration == 0
	s = s.within(sc)
	if err := s.check(); err != nil {
		return nil, err
	}
	t, err := loadTopology(s.Topology, s.Seed)
	if err != nil {
		return nil, err
	}
	e := experiment{Settings: s, name: sc.name, demand: sc.demand}
	e.routes, err = newRoutes(t, s.Link)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.Topology, err)
	}
	if workloadFile != "" {
		return e.reading(workloadFile, untilDone)
	}
	if requests := float64(len(t.nodes.List)) * float64(s.Warmup+s.Duration) / float64(s.Gap); requests > maxRequests {
		return nil, fmt.Errorf("a run would have %.0f requests, and the limit is %d; raise -gap or shorten it", requests, maxRequests)
	}
	e.demand.size, e.demand.gap = s.Size, s.Gap.Seconds()
	for _, e.demand.pLocal = range s.PLocal {
		experiments = append(experiments, e)
	}
	return experiments, nil
}

func (e experiment) reading(path string, untilDone bool) (_ []experiment, err error) {
	e.given, err = input.Read(path, func(r io.Reader) (*workload, error) { return parseWorkload(r, e.routes.topology) })
	if err != nil {
		return nil, err
	}
	if last := e.given.requests[len(e.given.requests)-1].time; last < e.Warmup.Seconds() {
		return nil, fmt.Errorf("%s ends at %g s, within the warm-up", path, last)
	}
	e.PUnif = []float64{0}
	if untilDone {
		e.Duration = 0
	}
	if len(e.routes.gateways) > 0 && e.FalsePositives == 0 {
		e.Runs = 1 // nothing is left to chance
	}
	return []experiment{e}, nil
}

// trial draws one run. Every P_unif gets the same gateways and stream of chance.
func (e *experiment) trial(stream uint64, run int, pUnif float64) *trial {
	chance := func(purpose uint64) *rand.Rand { return rand.New(rand.NewPCG(e.Seed, stream|purpose<<24|uint64(run))) }
	t := &trial{Settings: &e.Settings, routes: e.routes, workload: e.given, tuning: counters.DefaultTuning()}
	t.start, t.end = e.Warmup.Seconds(), (e.Warmup + e.Duration).Seconds()
	nodes := len(t.costs)
	if e.given == nil {
		d := e.demand
		d.pUnif = pUnif
		t.workload = d.generate(nodes, t.end, chance(0))
	} else if e.Duration == 0 {
		t.end = t.requests[len(t.requests)-1].time
	}
	t.uplinks = t.gatewaysOf(run, e.Runs, e.Gateways, chance(1))
	for _, costs := range t.costs {
		nearest := slices.MinFunc(t.uplinks, func(a, b gateway) int { return cmp.Compare(costs[a.node], costs[b.node]) })
		t.exits = append(t.exits, nearest.node)
	}
	t.phantoms = drawPhantoms(len(t.sizes), nodes, e.FalsePositives, chance(2))
	return t
}

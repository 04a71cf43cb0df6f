package venue

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"meshcache/mesh"
)

// Settings are the conditions of an experiment. Rates are in Mbit/s.
type Settings struct {
	Link, Access   float64 // each way between two nodes; shared by one node's visitors
	UplinkCost     float64 // in hops: how much further than the gateway a copy is still fetched from
	Cache          int64   // bytes a node
	HintDelay      time.Duration
	FalsePositives float64 // of one node's hints
	Join           bool    // a node's requests for one object share a download
	Seed           uint64

	// Where these are zero, the scenario decides.
	Topology         string
	Gateways, Runs   int
	Uplink           float64
	Size             int64         // of the mean object
	Gap              time.Duration // between one node's requests
	Warmup, Duration time.Duration
	PUnif, PLocal    []float64
}

// DefaultSettings are those of Isozaki and Morino, where they give any.
func DefaultSettings() Settings {
	return Settings{
		Link: 100, Access: 100, UplinkCost: float64(mesh.DefaultUplinkCost), Cache: 1e9, HintDelay: time.Second, FalsePositives: 0.0001, Seed: 1,
	}
}

// A scenario is a variation on the published experiment.
type scenario struct {
	name     string
	demand   demand
	defaults Settings
}

var published = demand{uniform: 10, local: 10}

const usualWarmup = 30 * time.Minute

var scenarios = []scenario{
	{"warm", published, Settings{Warmup: usualWarmup, PLocal: []float64{1, 0.5}}},
	{"cold", published, Settings{PLocal: []float64{1, 0.5}}},
	{"zipf", demand{uniform: 1000, local: 20, zipf: 0.9}, Settings{Warmup: usualWarmup}},
	{"sizes", demand{uniform: 10, local: 10, spread: 1}, Settings{Warmup: usualWarmup}},
	{"moving", demand{uniform: 10, local: 10, zipf: 0.8, drift: 600, arrivals: 1}, Settings{Warmup: 2 * time.Hour}},
	{"programme", demand{uniform: 10, local: 10, zipf: 0.8, drift: 1800, arrivals: 10}, Settings{
		Warmup: 2 * time.Hour, Duration: 30 * time.Minute, Runs: 9, PUnif: []float64{0.2, 0.5, 0.7},
	}},
	{"slow-uplink", published, Settings{Warmup: usualWarmup, Uplink: 50}},
	{"many", demand{uniform: 200, local: 200}, Settings{Warmup: usualWarmup, Size: 5e6, Gap: 750 * time.Millisecond, Runs: 3, PUnif: []float64{0.2, 0.5, 0.7}}},
	{"large", published, Settings{Warmup: usualWarmup, Topology: "grid:25x40", Gateways: 37, Runs: 3, PUnif: []float64{0.2, 0.5, 0.7}}},
}

func findScenario(name string) (scenario, error) {
	var names []string
	for _, s := range scenarios {
		if strings.EqualFold(name, s.name) {
			return s, nil
		}
		names = append(names, s.name)
	}
	return scenario{}, fmt.Errorf("%q is not a scenario; use one of %s", name, strings.Join(names, ", "))
}

func firstList(lists ...[]float64) []float64 {
	for _, list := range lists {
		if len(list) > 0 {
			return list
		}
	}
	return nil
}

// within fills in what the user left to the scenario.
func (s Settings) within(sc scenario) Settings {
	d := sc.defaults
	s.Topology = cmp.Or(s.Topology, d.Topology, "grid:3x9")
	s.Gateways = cmp.Or(s.Gateways, d.Gateways, 1)
	s.Runs = cmp.Or(s.Runs, d.Runs, 27)
	s.Uplink = cmp.Or(s.Uplink, d.Uplink, 1000)
	s.Size = cmp.Or(s.Size, d.Size, 1e8)
	s.Gap = cmp.Or(s.Gap, d.Gap, 15*time.Second)
	s.Warmup = cmp.Or(s.Warmup, d.Warmup)
	s.Duration = cmp.Or(s.Duration, d.Duration, 5*time.Minute)
	s.PUnif = firstList(s.PUnif, d.PUnif, []float64{0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9})
	s.PLocal = firstList(s.PLocal, d.PLocal, []float64{1})
	return s
}

const (
	maxSeconds = 30 * 24 * 3600
	maxRuns    = 10_000
)

func checkRange(what string, value, low, high float64) error {
	if value >= low && value <= high {
		return nil
	}
	return fmt.Errorf("%s is %g; it must be from %.10g to %.10g", what, value, low, high)
}

func checkRate(what string, rate float64) error {
	return checkRange(what+", in Mbit/s,", rate, 0.001, 1e6)
}

func (s Settings) check() error {
	problems := []error{
		checkRate("-link", s.Link), checkRate("-access", s.Access), checkRate("-uplink", s.Uplink),
		checkRange("-uplink-cost", s.UplinkCost, 0.01, 1e6),
		checkRange("-size", float64(s.Size), 1, 1<<40),
		checkRange("-gap, in seconds,", s.Gap.Seconds(), 0.001, maxSeconds),
		checkRange("-hint-delay, in seconds,", s.HintDelay.Seconds(), 0, maxSeconds),
		checkRange("-false-positives", s.FalsePositives, 0, 0.5),
		checkRange("-gateways", float64(s.Gateways), 1, maxNodes),
		checkRange("-runs", float64(s.Runs), 1, maxRuns),
		checkRange("-warmup, in seconds,", s.Warmup.Seconds(), 0, maxSeconds),
		checkRange("-duration, in seconds,", s.Duration.Seconds(), 0.001, maxSeconds),
	}
	for _, p := range s.PUnif {
		problems = append(problems, checkRange("-p-unif", p, 0, 1))
	}
	for _, p := range s.PLocal {
		problems = append(problems, checkRange("-p-local", p, 0, 1))
	}
	return cmp.Or(problems...)
}

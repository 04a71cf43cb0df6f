package venue

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"meshcache/counters"
	"meshcache/lab/internal/report"
)

// The training set has neither the published grid nor any random numbers of [Run].
var (
	trainingTopologies = []string{"grid:4x6", "grid:2x12", "random:30"}
	trainingPoints     = []struct {
		scenario string
		pUnif    []float64
	}{
		{"warm", []float64{0.1, 0.3, 0.5, 0.7}},
		{"zipf", []float64{0.3, 0.6, 0.9}},
		{"sizes", []float64{0.2, 0.6}},
		{"moving", []float64{0.2, 0.6}},
	}
)

// A knob is one constant with the values to try. Few, round values leave the
// search little room to fit noise.
type knob struct {
	name   string
	field  func(*counters.Tuning) *float64
	values []float64
}

// Burst stops at 0.1 and Size at 0.2, because training has no hostile visitor:
// beyond them it gets easy to pin an object, or to flush large ones with small.
var knobs = []knob{
	{"half_life", func(t *counters.Tuning) *float64 { return &t.HalfLife }, []float64{2, 4, 8, 16, 32}},
	{"burst", func(t *counters.Tuning) *float64 { return &t.Burst }, []float64{0.1, 0.25, 0.5}},
	{"external", func(t *counters.Tuning) *float64 { return &t.External }, []float64{0.15, 0.3, 0.5, 0.7, 1}},
	{"first", func(t *counters.Tuning) *float64 { return &t.First }, []float64{0.06, 0.125, 0.25, 0.5, 1}},
	{"memory", func(t *counters.Tuning) *float64 { return &t.Memory }, []float64{0, 0.5, 0.75, 0.9, 1}},
	{"floor", func(t *counters.Tuning) *float64 { return &t.Floor }, []float64{0.001, 0.002, 0.01, 0.05, 0.25}},
	{"distance", func(t *counters.Tuning) *float64 { return &t.Distance }, []float64{0.5, 0.75, 1, 1.25, 1.5}},
	{"size", func(t *counters.Tuning) *float64 { return &t.Size }, []float64{0, 0.1, 0.2}},
}

// A TuneConfig sets the extent of the search.
type TuneConfig struct {
	Seed   uint64
	Runs   int // for each topology at each point
	Passes int // over the knobs, at most
}

type trainer struct {
	out       report.Output
	trials    []*trial // point by point
	perPoint  int
	published []bool // of each point: whether it has the published demand
	baselines []run
	scores    map[counters.Tuning]float64
}

// Tune searches for Venue's constants, one at a time in seeded order, from the
// middle of their ranges.
func Tune(ctx context.Context, c TuneConfig, out report.Output) error {
	t, err := newTrainer(ctx, c, out)
	if err != nil {
		return err
	}
	var start counters.Tuning
	for _, k := range knobs {
		*k.field(&start) = k.values[len(k.values)/2]
	}
	best, random := start, rand.New(rand.NewPCG(c.Seed, trainingStream))
	for pass, before := 1, (counters.Tuning{}); pass <= c.Passes && best != before; pass++ {
		before = best
		for _, i := range random.Perm(len(knobs)) {
			if best, err = t.turn(ctx, best, knobs[i]); err != nil {
				return err
			}
			out.Notef("pass %d: %s %g, score %.3f", pass, knobs[i].name, *knobs[i].field(&best), t.scores[best])
		}
	}
	table := &report.Table{Name: "tune", Series: "constants", Title: fmt.Sprintf("Constants of the venue policy, on %d training runs", len(t.trials))}
	table.Measures = []report.Measure{{Key: "score", Label: "score"}}
	for _, k := range knobs {
		table.Measures = append(table.Measures, report.Measure{Key: k.name, Label: k.name})
	}
	for i, tuning := range []counters.Tuning{start, best, counters.DefaultTuning()} {
		score, err := t.score(ctx, tuning)
		if err != nil {
			return err
		}
		values := []report.Estimate{report.Exact(score)}
		for _, k := range knobs {
			values = append(values, report.Exact(*k.field(&tuning)))
		}
		table.Add([]string{"start", "found", "built in"}[i], 0, values...)
	}
	return out.Write(table)
}

func newTrainer(ctx context.Context, c TuneConfig, out report.Output) (*trainer, error) {
	if err := cmp.Or(checkRange("-runs", float64(c.Runs), 1, 100), checkRange("-passes", float64(c.Passes), 0, 100)); err != nil {
		return nil, err
	}
	t := &trainer{out: out, perPoint: len(trainingTopologies) * c.Runs, scores: make(map[counters.Tuning]float64)}
	for _, point := range trainingPoints {
		var byTopology [][]experiment // and then by P_local
		for _, topology := range trainingTopologies {
			s := DefaultSettings()
			s.Seed, s.Runs, s.Topology = c.Seed, c.Runs, topology
			experiments, err := Config{Settings: s, Scenarios: []string{point.scenario}}.experiments()
			if err != nil {
				return nil, err
			}
			byTopology = append(byTopology, experiments)
		}
		for _, pUnif := range point.pUnif {
			for pLocal := range byTopology[0] {
				t.published = append(t.published, point.scenario == "warm")
				for i := range t.perPoint {
					t.trials = append(t.trials, byTopology[i/c.Runs][pLocal].trial(trainingStream, len(t.trials), pUnif))
				}
			}
		}
	}
	var err error
	t.baselines, err = report.Run(ctx, out, "rivals", len(t.trials), func(i int) run {
		return t.trials[i].compare(ctx, bothLookups(rivals...))
	})
	return t, err
}

// turn moves one knob down, or else up, for as long as the score rises.
func (t *trainer) turn(ctx context.Context, best counters.Tuning, k knob) (counters.Tuning, error) {
	highest, err := t.score(ctx, best)
	for _, step := range []int{-1, 1} {
		for i := slices.Index(k.values, *k.field(&best)) + step; i >= 0 && i < len(k.values) && err == nil; i += step {
			next := best
			*k.field(&next) = k.values[i]
			var score float64
			if score, err = t.score(ctx, next); score <= highest {
				break
			}
			best, highest = next, score
		}
	}
	return best, err
}

// score is the mean lead in completion over the best rival, in points, with and
// without hints. Falling behind counts five times, and ten points of the
// gateway's share of bytes count as one. With the published demand that share
// must stay under a half, so every point above 45 costs one more.
func (t *trainer) score(ctx context.Context, tuning counters.Tuning) (float64, error) {
	if score, known := t.scores[tuning]; known {
		return score, nil
	}
	contenders := bothLookups(counters.Venue)
	runs, err := report.Run(ctx, t.out, "tune", len(t.trials), func(i int) run {
		tuned := *t.trials[i]
		tuned.tuning = tuning
		r := tuned.compare(ctx, contenders)
		maps.Copy(r, t.baselines[i])
		return r
	})
	if err != nil {
		return 0, err
	}
	var sum float64
	for i, published := range t.published {
		point, hinted := runs[i*t.perPoint:][:t.perPoint], contender{counters.Venue, fullyHinted}
		if published {
			sum -= max(gatewayShare(point, hinted, asked).Mean-0.45, 0)
		}
		for _, c := range contenders {
			ahead := lead(point, c).Mean
			sum += min(ahead, 5*ahead) / 2
		}
		sum += (1 - gatewayShare(point, hinted, carried).Mean) / 10
	}
	t.scores[tuning] = 100 * sum / float64(len(t.published))
	return t.scores[tuning], nil
}

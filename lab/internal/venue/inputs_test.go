package venue

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"meshcache/counters"
	"meshcache/lab/internal/report"
)

func TestDemandHasItsShares(t *testing.T) {
	d := demand{pUnif: 0.3, pLocal: 0.5, uniform: 10, local: 10, size: 1000, spread: 1, gap: 2}
	w := d.generate(100, 1000, rand.New(rand.NewPCG(1, 1)))
	var uniform, atHome, bytes float64
	for _, r := range w.requests {
		if r.object < 10 {
			uniform++
		} else if r.object/10-1 == r.node {
			atHome++
		}
	}
	for _, size := range w.sizes {
		bytes += float64(size)
	}
	n := float64(len(w.requests))
	for what, ratio := range map[string]float64{
		"requests": n / 50_000, "P_unif": uniform / n / 0.3, "P_local": atHome / (n - uniform) / 0.5, "size": math.Sqrt(bytes / 1010 / 1000),
	} {
		if math.Abs(ratio-1) > 0.04 {
			t.Errorf("%s is %.2f of what was asked", what, ratio)
		}
	}
}

func TestPopularityDrifts(t *testing.T) {
	d := demand{pUnif: 1, uniform: 3, local: 1, gap: 1, drift: 100, arrivals: 1}
	w := d.generate(1, 399, rand.New(rand.NewPCG(1, 1)))
	for _, r := range w.requests {
		if top := 3 - int32(r.time/100); r.object < top || r.object > top+2 {
			t.Fatalf("object %d is wanted at %v s", r.object, r.time)
		}
	}
}

func TestAWrittenWorkloadGivesTheSameOutcome(t *testing.T) {
	s := DefaultSettings()
	s.Topology, s.Warmup, s.Duration, s.FalsePositives = file(t, fork), 5*time.Minute, 5*time.Minute, 0
	generated := Config{Settings: s, Scenarios: []string{"sizes"}, WriteWorkload: filepath.Join(t.TempDir(), "w.csv")}
	if err := Run(t.Context(), generated, report.Output{}); err != nil {
		t.Fatal(err)
	}
	var outcomes []outcome
	for _, c := range []Config{generated, {Settings: s, Workload: generated.WriteWorkload}} {
		experiments, err := c.experiments()
		if err != nil {
			t.Fatal(err)
		}
		outcomes = append(outcomes, experiments[0].trial(testStream, 0, 0.1).simulate(contender{counters.LFU, fullyHinted}))
	}
	if outcomes[0] != outcomes[1] || outcomes[0].completed == 0 {
		t.Errorf("generated %+v, read back %+v", outcomes[0], outcomes[1])
	}
}

func TestEveryScenarioRunsAndRepeats(t *testing.T) {
	for _, sc := range scenarios {
		var outputs []string
		for _, seed := range []uint64{1, 1, 2} {
			c := Config{Settings: DefaultSettings(), Scenarios: []string{sc.name}}
			c.Seed, c.Topology, c.Runs, c.PUnif, c.Gap = seed, "random:4", 1, []float64{0.5}, 15*time.Second
			c.Warmup, c.Duration = 3*time.Minute, time.Minute
			var out bytes.Buffer
			if err := Run(t.Context(), c, report.Output{Results: &out, JSON: true}); err != nil {
				t.Fatal(err)
			}
			outputs = append(outputs, out.String())
		}
		if outputs[0] != outputs[1] || outputs[0] == outputs[2] {
			t.Errorf("%s: the results do not follow the seed", sc.name)
		}
	}
}

func TestSlowLinksAreAvoided(t *testing.T) {
	topology, err := parseTopology(strings.NewReader("# halls\nlink;a;\"hall c\";12,5\nLINK a b\nlink,b,hall c # fast"))
	if err != nil {
		t.Fatal(err)
	}
	r, err := newRoutes(topology, 100)
	if err != nil || !slices.Equal(r.path(nil, 0, 1), []int32{0, 2, 1}) || r.capacities[0] != 12.5*bytesPerMbit {
		t.Errorf("got %+v, %v", r, err)
	}
}

var badInputs = []struct{ topology, workload, want string }{
	{"link a b\nlink c d", "", `no links lead from "a" to "c"`},
	{"link a b\nlonk b c", "", `line 2: expected "link`},
	{"link a a", "", "linked to itself"},
	{"link a b 0", "", "must be from 0.001"},
	{"gateway a\ngateway a", "", "a gateway already"},
	{"# nothing", "", "no nodes"},
	{fork, "0,a,o,1\n1,z,o,1", `line 2: the topology has no node "z"`},
	{fork, "0,a,o,1\n1,a,o,2", "had the size 1"},
	{fork, "1700000000,a,o,1", "seconds from the start"},
	{fork, "# note\n#DIV/0!,a,o,1", `line 2: "#DIV/0!" is not a number`},
	{"link \u00e9 e\u0301", "", "linked to itself"},
	{fork, "0,a,o", "four columns"},
	{fork, "time,node,object,size", "no requests"},
}

func TestBadInputsAreNamed(t *testing.T) {
	for _, c := range badInputs {
		config := Config{Settings: DefaultSettings(), Workload: file(t, c.workload)}
		config.Topology = file(t, c.topology)
		if _, err := config.experiments(); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%q, %q: got %v, want %s", c.topology, c.workload, err, c.want)
		}
	}
}

func FuzzInputs(f *testing.F) {
	f.Add(fork, "0 d o 100\n0 d o 100\n3 y o 100")
	for _, c := range badInputs {
		f.Add(c.topology, c.workload)
	}
	f.Fuzz(func(t *testing.T, topology, workload string) {
		c := Config{Settings: DefaultSettings(), Workload: file(t, workload)}
		c.Topology, c.Join = file(t, topology), true
		if experiments, err := c.experiments(); err == nil {
			o := experiments[0].trial(testStream, 0, 0).simulate(contender{counters.Venue, fullyHinted})
			if o.completed > o.begun || o.uplinkCarried > o.uplinkAsked*1.001 {
				t.Fatalf("got %+v", o)
			}
		}
	})
}

func TestTuningKeepsWhatRaisesTheScore(t *testing.T) {
	k, trainer := knobs[0], &trainer{scores: map[counters.Tuning]float64{}}
	for i, score := range []float64{1, 2, 3, 5, 4} {
		trainer.scores[counters.Tuning{HalfLife: k.values[i]}] = score
	}
	for _, from := range k.values {
		if got, err := trainer.turn(t.Context(), counters.Tuning{HalfLife: from}, k); err != nil || got.HalfLife != k.values[3] {
			t.Errorf("from %v: got %v, %v", from, got.HalfLife, err)
		}
	}
	built := counters.DefaultTuning()
	for _, k := range knobs {
		if !slices.Contains(k.values, *k.field(&built)) {
			t.Errorf("the search cannot have chosen %s = %v", k.name, *k.field(&built))
		}
	}
}

package venue

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"meshcache/counters"
	"meshcache/lab/internal/report"
)

// Rates are max-min fair exactly when no channel is overfull and each flow has
// a full channel on which none is faster.
func TestSharesAreMaxMinFair(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 300 {
		var n network
		for range 12 {
			n.addChannel(float64(1 + random.IntN(5)))
		}
		for range 1 + random.IntN(30) {
			f := &flow{left: 1}
			for _, c := range random.Perm(12)[:1+random.IntN(4)] {
				f.channels = append(f.channels, int32(c))
			}
			n.flows = append(n.flows, f)
		}
		n.share()
		soonest := n.share() // on used scratch space
		var load, fastest [12]float64
		for _, f := range n.flows {
			for _, c := range f.channels {
				load[c], fastest[c] = load[c]+f.rate, max(fastest[c], f.rate)
			}
		}
		for _, f := range n.flows {
			overfull := slices.ContainsFunc(f.channels, func(c int32) bool { return load[c] > n.channels[c].capacity+1e-9 })
			held := slices.ContainsFunc(f.channels, func(c int32) bool {
				return load[c] > n.channels[c].capacity-1e-9 && f.rate > fastest[c]-1e-9
			})
			if overfull || !held {
				t.Fatalf("a flow at %v over %v: overfull %v, has a bottleneck %v", f.rate, f.channels, overfull, held)
			}
		}
		if want := 1 / slices.Max(fastest[:]); soonest != want {
			t.Fatalf("the first flow ends after %v, want %v", soonest, want)
		}
	}
}

func file(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// An object of 100 MB takes 8 s over these links.
const fork = "gateway g\nlink g a\nlink a b\nlink b c\nlink c d\nlink g x\nlink x y"

func TestSmallCasesByHand(t *testing.T) {
	for name, c := range map[string]struct {
		requests string // time and node; all for one object
		lookup   lookup
		join     bool
		want     string // completed, their mean Mbit/s, and objects asked of the uplink and carried
	}{
		"alone":                {"0 d", onPath, false, "1 100 1 1"},
		"unfinished":           {"58 d", onPath, false, "0 NaN 1 0.25"},
		"two share a link":     {"0 d,0 a", onPath, false, "2 50 2 2"},
		"separate branches":    {"0 d,0 y", onPath, false, "2 100 2 2"},
		"own copy":             {"0 d,10 d", onPath, false, "2 100 1 1"},
		"midpoint's copy":      {"0 d,10 c", onPath, false, "2 100 1 1"},
		"copy off the path":    {"0 d,20 a", onPath, false, "2 100 2 2"},
		"found by hints":       {"0 d,20 y", fullyHinted, false, "2 100 1 1"},
		"before the hint":      {"0 d,8.5 y", fullyHinted, false, "2 100 2 2"},
		"twice at once":        {"0 d,0 d", onPath, false, "2 50 2 2"},
		"joined":               {"0 d,0 d", onPath, true, "2 50 1 1"},
		"joined to a slow one": {"0 a,0 b,0 d,0 d", onPath, true, "4 33 3 3"},
	} {
		s := DefaultSettings()
		s.Topology, s.Duration, s.Join, s.FalsePositives = file(t, fork), time.Minute, c.join, 0
		experiments, err := Config{Settings: s, Workload: file(t, strings.ReplaceAll(c.requests+",", ",", " o 100000000\n"))}.experiments()
		if err != nil {
			t.Fatal(err)
		}
		o := experiments[0].trial(testStream, 0, 0).simulate(contender{counters.LRU, c.lookup})
		if got := fmt.Sprintf("%g %.0f %g %.3g", o.completed, o.rates/o.completed, o.uplinkAsked/1e8, o.uplinkCarried/1e8); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestCoarseStepsStayCloseToExact(t *testing.T) {
	// Half of the flows end at 40 s and the rest at 60 s, in either mode.
	var requests strings.Builder
	for i := range 1000 {
		fmt.Fprintln(&requests, 0, "a", i, 500_000*(1+i%2))
	}
	s := DefaultSettings()
	s.Topology, s.Duration = file(t, fork), 50*time.Second
	experiments, err := Config{Settings: s, Workload: file(t, requests.String())}.experiments()
	if err != nil {
		t.Fatal(err)
	}
	o := experiments[0].trial(testStream, 0, 0).simulate(contender{counters.LRU, onPath})
	if o.completed != 500 || math.Abs(o.uplinkCarried/(50*100*bytesPerMbit)-1) > 0.02 {
		t.Errorf("got %+v", o)
	}
}

func TestPhantomsComeAtTheirRate(t *testing.T) {
	if n := len(slices.Concat(drawPhantoms(1000, 100, 0.05, rand.New(rand.NewPCG(1, 1)))...)); n < 4800 || n > 5200 {
		t.Errorf("%d phantoms, want about 5000", n)
	}
}

// The seed and the topology are not among those of the tuning.
func TestVenueMeetsItsTargets(t *testing.T) {
	s := DefaultSettings()
	s.Seed, s.Runs = 7, 5
	experiments, err := Config{Settings: s, Scenarios: []string{"warm"}}.experiments()
	if err != nil {
		t.Fatal(err)
	}
	venue := contender{counters.Venue, fullyHinted}
	contenders := []contender{venue, {counters.LFUDA, onPath}}
	for _, policy := range rivals {
		contenders = append(contenders, contender{policy, fullyHinted})
	}
	for n, e := range experiments {
		e.PUnif = []float64{0.2, 0.7}[n:][:1] // the hardest for each P_local
		results, err := e.run(t.Context(), report.Output{}, contenders)
		if err != nil {
			t.Fatal(err)
		}
		for i, runs := range results.points {
			if ahead, share := lead(runs, venue), gatewayShare(runs, venue, asked); ahead.Mean+ahead.Margin < 0 || share.Mean > 0.5 {
				t.Errorf("%s, P_unif %v: lead %+v, share of the gateway's bytes %+v", e.title(), e.PUnif[i], ahead, share)
			}
		}
	}
}

// These are the conditions that suit its rivals best.
func TestVenueKeepsUpOnScatteredNodesAndWithAProgramme(t *testing.T) {
	for _, c := range []struct {
		scenario, topology string
		runs               int
		rival              counters.Policy
	}{{"warm", "random:40", 10, counters.LocalExternal}, {"programme", "grid:3x3", 3, counters.LRU}} {
		s := DefaultSettings()
		s.Seed, s.Runs, s.Topology, s.PUnif = 2, c.runs, c.topology, []float64{0.5}
		experiments, err := Config{Settings: s, Scenarios: []string{c.scenario}}.experiments()
		if err != nil {
			t.Fatal(err)
		}
		venue, rival := contender{counters.Venue, fullyHinted}, contender{c.rival, fullyHinted}
		results, err := experiments[0].run(t.Context(), report.Output{}, []contender{venue, rival})
		if err != nil {
			t.Fatal(err)
		}
		if ahead := report.MeanOf(results.points[0], func(r run) float64 { return r[venue].completion() - r[rival].completion() }); ahead.Mean < -0.025 {
			t.Errorf("%s on %s: %+v above %v", c.scenario, c.topology, ahead, c.rival)
		}
	}
}

//go:build system

package grid

import (
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
	"meshcache/tests/internal/vm"
)

// Each benchmark plays its workload once, whatever b.N is: use -benchtime 1x.

var seed = flag.Uint64("seed", 1, "of the Zipf workload")

func init() {
	flag.IntVar(&hall.link, "link", hall.link, "Mbit/s between two nodes")
	flag.IntVar(&hall.uplink, "uplink", hall.uplink, "Mbit/s of the uplink")
}

const nodes = 27

var hall = layout{family: ipv4, rows: 3, columns: 9, link: 100, uplink: 50}

func (r result) report(b *testing.B) {
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(r.uplink)/1e6, "uplink-MB")
	b.ReportMetric(r.ratio, "uplink/unique")
	for unit, percent := range map[string]int{"p50-ms": 50, "p95-ms": 95, "max-ms": 100} {
		b.ReportMetric(r.times[(len(r.times)-1)*percent/100].Seconds()*1000, unit)
	}
}

// controlRate returns the mean bytes a second that a node sends for the mesh
// itself while f runs.
func (g *grid) controlRate(f func()) float64 {
	before, began := g.controlBytes(), time.Now()
	f()
	return float64(g.controlBytes()-before) / time.Since(began).Seconds() / float64(len(g.agents))
}

func atMost(t testing.TB, what string, got, limit float64) {
	t.Helper()
	if got > limit {
		t.Errorf("%s is %.3f, and should be at most %g", what, got, limit)
	}
}

func benchmarkWithoutMesh(b *testing.B, w workload) {
	b.Run("no-cache", func(b *testing.B) { newGrid(b, hall).play(w).report(b) })
	b.Run("mesh-off", func(b *testing.B) {
		g := newGrid(b, hall)
		g.startAgents("", "")
		g.play(w).report(b)
	})
}

// Every cache has room for everything.
func BenchmarkZipf(b *testing.B) {
	w := zipf(nodes, *seed)
	benchmarkWithoutMesh(b, w)
	b.Run("mesh", func(b *testing.B) {
		g := newGrid(b, hall)
		g.startMesh("")
		var r result
		busy := g.controlRate(func() { r = g.play(w) })
		time.Sleep(5 * time.Second) // for the last hints
		idle := g.controlRate(func() { time.Sleep(30 * time.Second) })
		r.report(b)
		b.ReportMetric(busy, "busy-control-B/s")
		b.ReportMetric(idle, "idle-control-B/s")
		atMost(b, "uplink bytes over unique bytes", r.ratio, 1.1)
		atMost(b, "control traffic under load", busy, 5000)
		atMost(b, "control traffic when idle", idle, 1000)
	})
}

// A visitor at every node asks for one cold file at once. Chance decides which
// node fetches it, so the mesh is judged by the worst of several crowds.
func BenchmarkCrowd(b *testing.B) {
	cold := func(i int) workload { return crowd(nodes, rig.Content{Name: fmt.Sprint("keynote", i), Size: 4 << 20}) }
	benchmarkWithoutMesh(b, cold(0))
	b.Run("mesh", func(b *testing.B) {
		g := newGrid(b, hall)
		g.startMesh("")
		var r result
		for i := range 5 {
			next := g.play(cold(i))
			r = result{max(r.uplink, next.uplink), max(r.ratio, next.ratio), append(r.times, next.times...)}
		}
		slices.Sort(r.times)
		r.report(b)
		atMost(b, "crossings of the uplink", r.ratio, 2)
	})
}

// The simulator and the agents get the same requests, and caches that together
// hold less than was asked for.
func BenchmarkSimulator(b *testing.B) {
	const cache = "2M"
	w := zipf(nodes, *seed)
	for _, policy := range []string{"venue", "local-external", "lru"} {
		b.Run(policy, func(b *testing.B) {
			g := newGrid(b, hall)
			g.startMesh(option("policy", policy) + option("disk_size", cache) + option("memory_size", "64K"))
			r := g.play(w)
			// An agent's hints reach most members within a second or so.
			simulated := g.simulate(w, "-policy", policy, "-cache", cache, "-hint-delay", "1s")
			r.report(b)
			b.ReportMetric(simulated/1e6, "simulated-MB")
			b.ReportMetric(g.simulate(w, "-policy", policy, "-cache", cache, "-hint-delay", "5s")/1e6, "with-5s-hints-MB")
			atMost(b, "the simulator's relative error", math.Abs(simulated/float64(r.uplink)-1), 0.1)
			if r.ratio < 1.15 {
				b.Errorf("at %.2f times the unique bytes, eviction hardly mattered", r.ratio)
			}
		})
	}
}

// simulate returns the uplink bytes that the lab expects of this grid.
func (g *grid) simulate(w workload, flags ...string) float64 {
	dir, topology := g.t.TempDir(), fmt.Appendln(nil, "gateway", name(0), g.uplink)
	for _, edge := range vm.Grid(g.rows, g.columns).Edges {
		topology = fmt.Appendln(topology, "link", name(edge[0]), name(edge[1]))
	}
	rig.Must(g.t, os.WriteFile(filepath.Join(dir, "topology"), topology, 0o600))
	rig.Must(g.t, os.WriteFile(filepath.Join(dir, "workload"), w.csv(), 0o600))
	lab := exec.Command(rig.Binary(g.t, "meshcache-lab"), append([]string{
		"venue", "-topology", "topology", "-workload", "workload", "-link", strconv.Itoa(g.link), "-join", "-json", "-quiet",
	}, flags...)...)
	lab.Dir, lab.Stderr = dir, os.Stderr
	output, err := lab.Output()
	rig.Must(g.t, err)
	var report struct {
		Tables []struct {
			Name string
			Rows []struct {
				Uplink float64 `json:"uplink_bytes"`
			}
		}
	}
	rig.Must(g.t, json.Unmarshal(output, &report))
	for _, table := range report.Tables {
		if table.Name == "venue-workload-hints" {
			return table.Rows[0].Uplink
		}
	}
	g.t.Fatalf("the lab has no table for hints: %s", output)
	return 0
}

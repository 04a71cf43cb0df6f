//go:build system

package chaos

import (
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

var soak = flag.Duration("soak", 20*time.Second, "how long TestSoak lasts")

// gauges are what must stay flat, each with the growth that is only noise.
var gauges = []struct {
	name  string
	noise float64
	read  func(*venue, *node) float64
}{
	{"resident MiB", 8, func(v *venue, n *node) float64 {
		return float64(rig.ProcValue(v.t, n.agent.PID(), "status", "VmRSS")) / 1024
	}},
	{"goroutines", 30, (*venue).goroutines},
	{"descriptors", 30, func(_ *venue, n *node) float64 {
		open, _ := os.ReadDir(fmt.Sprintf("/proc/%d/fd", n.agent.PID()))
		return float64(len(open))
	}},
	{"disk MiB", 8, func(v *venue, n *node) float64 {
		used, _ := strconv.ParseFloat(strings.Fields(machine.Sh(v.t, "df -k --output=used "+n.stick))[1], 64)
		return used / 1024
	}},
}

func (v *venue) goroutines(n *node) float64 {
	response, err := (&http.Client{Transport: n.status}).Get("http://" + n.agent.StatusAddress + "/metrics")
	rig.Must(v.t, err)
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	match := regexp.MustCompile(`(?m)^meshcache_goroutines (\d+)`).FindSubmatch(text)
	if match == nil {
		v.t.Fatal("the metrics have no meshcache_goroutines")
	}
	count, _ := strconv.ParseFloat(string(match[1]), 64)
	return count
}

// TestSoak compares the last quarter of a run with the second, the first being
// for the caches to fill.
func TestSoak(t *testing.T) {
	const samples = 20
	v := newVenue(t)
	for o := range object(objects) {
		for _, n := range v.nodes {
			rig.Must(t, v.visit(n.operator, o, 0, 0))
		}
	}
	v.origin.hostile.Store(true)
	stop := v.browse(200 * time.Millisecond)
	defer stop()
	readings := make([][]float64, len(gauges))
	for range samples {
		time.Sleep(*soak / samples)
		for i, g := range gauges {
			most := 0.0
			for _, n := range v.nodes {
				most = max(most, g.read(v, n))
			}
			readings[i] = append(readings[i], most)
		}
	}
	stop()
	for i, g := range gauges {
		var medians []float64
		for quarter := range slices.Chunk(readings[i], samples/4) {
			medians = append(medians, slices.Sorted(slices.Values(quarter))[len(quarter)/2])
		}
		if t.Logf("%s by quarter: %.0f", g.name, medians); medians[3] > medians[1]+g.noise {
			t.Errorf("%s grows", g.name)
		}
	}
	v.wantRecovered()
}

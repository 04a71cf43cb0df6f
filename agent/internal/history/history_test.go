package history

import (
	"flag"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"meshcache/agent/internal/api"
)

func init() { _ = flag.Set("rapid.seed", "1") } // the command line can still choose another

func TestAgainstKeepingEverySample(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			h       History
			uptime  time.Duration
			total   uint64
			samples = map[time.Duration]uint64{}
		)
		point := func(n uint64) api.Point {
			return api.Point{Requests: n, FromStore: 2 * n, FromNeighbours: 3 * n, FromOrigin: 4 * n, Uplink: 5 * n}
		}
		for range rapid.IntRange(1, 40).Draw(t, "samples") {
			uptime += rapid.SampledFrom([]time.Duration{0, time.Second, 7 * time.Second, 4 * time.Minute, 3 * time.Hour, 50 * time.Hour}).Draw(t, "gap")
			gain := rapid.Uint64Range(0, 1000).Draw(t, "gain")
			total, samples[uptime] = total+gain, samples[uptime]+gain
			h.Record(uptime, point(total))
		}
		report := h.Report()
		for span, series := range map[time.Duration]api.Series{5 * time.Minute: report.Recent, time.Hour: report.Hour, 24 * time.Hour: report.Day} {
			step := time.Duration(series.Step) * time.Second
			var want []api.Point
			for start := max(uptime.Truncate(step)+step-span, 0); start <= uptime; start += step {
				var sum uint64
				for at, gain := range samples {
					if at.Truncate(step) == start {
						sum += gain
					}
				}
				want = append(want, point(sum))
			}
			if diff := cmp.Diff(want, series.Points); diff != "" {
				t.Fatalf("the last %v: %s", span, diff)
			}
		}
	})
}

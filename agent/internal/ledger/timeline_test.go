package ledger

import (
	"flag"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"meshcache/agent/internal/api"
)

func init() { _ = flag.Set("rapid.seed", "1") } // the command line can still choose another

func point(n uint64) api.Point {
	return api.Point{Requests: n, FromStore: 2 * n, FromNeighbours: 3 * n, FromOrigin: 4 * n, Uplink: 5 * n, Unproxied: 6 * n}
}

func TestAgainstKeepingEverySample(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			s       = &sheet{began: time.Unix(1_700_000_003, 0)}
			uptime  time.Duration
			total   uint64
			samples = map[time.Duration]uint64{}
		)
		for range rapid.IntRange(1, 40).Draw(t, "samples") {
			uptime += rapid.SampledFrom([]time.Duration{0, time.Second, 7 * time.Second, 4 * time.Minute, 3 * time.Hour, 50 * time.Hour}).Draw(t, "gap")
			gain := rapid.Uint64Range(0, 1000).Draw(t, "gain")
			total, samples[uptime] = total+gain, samples[uptime]+gain
			s.spans = extend(s.spans, uint64(uptime.Seconds()), point(gain))
		}
		report := history([]*sheet{s}, s.began, s.began.Add(uptime))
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

		// A report has other steps, and loses nothing between them.
		var sum api.Point
		_, periods := contents{sheets: []*sheet{s, s.thinned()}}.timeline(time.FixedZone("", -12600))
		for _, p := range periods {
			addCounts(amounts(&sum), amounts(&p.Point))
		}
		if sum != point(2*total) || periods[len(periods)-1].SavedSoFar != 8*total || len(periods) > maxPeriods+1 {
			t.Fatalf("%d periods add up to %+v, of %d", len(periods), sum, 2*total)
		}
	})
}

func TestALongRunStaysBounded(t *testing.T) {
	var spans []span
	var n uint64
	for second := uint64(0); second < 900*86400; second += 7 + second/500 {
		spans, n = extend(spans, second, point(1)), n+1
	}
	if len(spans) > maxSpans || joinSpans(spans).Point != point(n) {
		t.Errorf("%d spans hold %+v, of %d", len(spans), joinSpans(spans), n)
	}
}

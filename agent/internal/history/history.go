// Package history keeps the last day's traffic in memory, for charts.
package history

import (
	"slices"
	"sync"
	"time"

	"meshcache/agent/internal/api"
)

var scales = [...]struct {
	step   time.Duration
	length int
}{{5 * time.Second, 60}, {time.Minute, 60}, {15 * time.Minute, 96}}

// A History goes by uptime, since an AP's date may jump. The zero History is
// ready, and safe for concurrent use.
type History struct {
	mu     sync.Mutex
	totals api.Point
	series [len(scales)]struct {
		steps  int64 // begun so far
		points []api.Point
	}
}

// Record books what the totals have gained since the last call.
func (h *History) Record(uptime time.Duration, totals api.Point) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for i, scale := range scales {
		s := &h.series[i]
		begun := max(int64(uptime/scale.step)+1, s.steps)
		s.points = append(s.points, make([]api.Point, min(begun-s.steps, int64(scale.length)))...)
		s.points, s.steps = slices.Delete(s.points, 0, max(len(s.points)-scale.length, 0)), begun
		now := &s.points[len(s.points)-1]
		now.Requests += totals.Requests - h.totals.Requests
		now.FromStore += totals.FromStore - h.totals.FromStore
		now.FromNeighbours += totals.FromNeighbours - h.totals.FromNeighbours
		now.FromOrigin += totals.FromOrigin - h.totals.FromOrigin
		now.Uplink += totals.Uplink - h.totals.Uplink
	}
	h.totals = totals
}

// Report returns a copy.
func (h *History) Report() (report api.History) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for i, series := range [...]*api.Series{&report.Recent, &report.Hour, &report.Day} {
		*series = api.Series{Step: int64(scales[i].step.Seconds()), Length: scales[i].length, Points: append([]api.Point{}, h.series[i].points...)}
	}
	return report
}

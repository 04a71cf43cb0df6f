package interval

import (
	"slices"
	"testing"
	"time"
)

func TestVerdictsAndEstimate(t *testing.T) {
	const N, O, C = Normal, Outlier, Change
	for _, tc := range []struct {
		name     string
		seconds  []float64 // after five intervals of one second
		verdicts []Verdict
		want     float64
	}{
		{"a normal interval moves the estimate by a tenth", []float64{1.5}, []Verdict{N}, 1.05},
		{"an outlier changes nothing", []float64{20, 1}, []Verdict{O, N}, 1},
		{"a normal interval ends a run", []float64{20, 20, 1, 20, 20}, []Verdict{O, O, N, O, O}, 1},
		{"a change restarts from the first outlier", []float64{10, 20, 11}, []Verdict{O, O, C}, 11},
		{"a short interval is never an outlier", []float64{0}, []Verdict{N}, 0.9},
		{"just over the threshold", []float64{2.01}, []Verdict{O}, 1},
		// 1.9 leaves T at 1.09 and VAR at 0.675, so the threshold is 3.79.
		// The anomaly of x is then x - 1.3.
		{"deviation widens the threshold", []float64{1.9, 5}, []Verdict{N, N}, 1.481},
		{"but only so far", []float64{1.9, 5.2}, []Verdict{N, O}, 1.09},
	} {
		t.Run(tc.name, func(t *testing.T) {
			var e Estimator
			for range window {
				e.Add(time.Second)
			}
			var verdicts []Verdict
			for _, s := range tc.seconds {
				verdicts = append(verdicts, e.Add(time.Duration(s*float64(time.Second))))
			}
			got, ok := e.Estimate()
			if !ok || distance(got.Seconds(), tc.want) > 1e-6 || !slices.Equal(verdicts, tc.verdicts) {
				t.Errorf("got %v (%v) and %v, want %v s and %v", got, ok, verdicts, tc.want, tc.verdicts)
			}
		})
	}
}

func TestNoEstimateAtFirst(t *testing.T) {
	var e Estimator
	e.Add(time.Second)
	if _, ok := e.Estimate(); ok {
		t.Error("one interval gave an estimate")
	}
}

// Package interval estimates how often something is requested, by the method
// of Nakata and Shigeyasu: a moving average that leaves out outliers, found by
// their distance to the k nearest recent intervals, and starts again when the
// pattern changes.
package interval

import (
	"slices"
	"time"
)

// The published parameters.
const (
	window  = 5    // n: intervals remembered
	nearest = 3    // k: those that judge a new one
	alpha   = 0.9  // weight of the old estimate
	beta    = 0.25 // weight of the old deviation

	changeRun = (window + 1) / 2 // n/2, in whole outliers
)

// A Verdict is what an Estimator made of an interval.
type Verdict uint8

// The verdicts.
const (
	Normal  Verdict = iota // it moved the estimate
	Outlier                // it changed nothing
	Change                 // it ended a run of outliers, from which the estimate restarted
)

// An Estimator follows one series of intervals. The zero value is ready.
//
// The threshold for an outlier is never below the estimate, so an interval
// that is too short is never one.
type Estimator struct {
	recent    [window]float64 // newest first
	filled    int
	mean      float64
	deviation float64
	run       [changeRun]float64 // outliers in a row
	runLength int
}

// Add takes the time between two requests.
func (e *Estimator) Add(interval time.Duration) Verdict {
	x := float64(max(interval, 0))
	if e.filled < window || e.anomaly(x) <= e.mean+4*e.deviation {
		e.runLength = 0
		e.accept(x)
		return Normal
	}
	e.run[e.runLength] = x
	e.runLength++
	if e.runLength < changeRun {
		return Outlier
	}
	run := e.run
	*e = Estimator{}
	for _, x := range run {
		e.accept(x)
	}
	return Change
}

// Estimate returns the usual interval, once there are enough to judge by.
func (e *Estimator) Estimate() (interval time.Duration, ok bool) {
	return time.Duration(e.mean), e.filled >= changeRun
}

func (e *Estimator) accept(x float64) {
	if e.filled == 0 {
		// The paper borrows TCP's timer (RFC 2988), which starts so.
		e.mean, e.deviation = x, x/2
	} else {
		e.deviation = beta*e.deviation + (1-beta)*distance(e.mean, x)
		e.mean += (1 - alpha) * (x - e.mean)
	}
	copy(e.recent[1:], e.recent[:])
	e.recent[0] = x
	e.filled = min(e.filled+1, window)
}

// anomaly is the mean distance from x to its nearest neighbours in the window.
func (e *Estimator) anomaly(x float64) float64 {
	var distances [window]float64
	for i, y := range e.recent {
		distances[i] = distance(x, y)
	}
	slices.Sort(distances[:])
	sum := 0.0
	for _, d := range distances[:nearest] {
		sum += d
	}
	return sum / nearest
}

func distance(x, y float64) float64 { return max(x-y, y-x) }

// Package metrics stands in for github.com/hashicorp/go-metrics.
//
// memberlist reports to that library, which discards all unless it is given a
// sink. The agent gives it none.
package metrics

import "time"

// A Label is what memberlist needs in order to compile.
type Label struct{ Name, Value string }

// AddSampleWithLabels does nothing.
func AddSampleWithLabels([]string, float32, []Label) {}

// IncrCounterWithLabels does nothing.
func IncrCounterWithLabels([]string, float32, []Label) {}

// MeasureSinceWithLabels does nothing.
func MeasureSinceWithLabels([]string, time.Time, []Label) {}

// SetGaugeWithLabels does nothing.
func SetGaugeWithLabels([]string, float32, []Label) {}

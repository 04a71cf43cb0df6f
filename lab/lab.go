// Package lab holds what the experiments in its sub-packages share with their
// command. They run the agent's own policy code in simulated time.
package lab

import (
	"meshcache/lab/internal/input"
	"meshcache/lab/internal/report"
)

// An Output says where an experiment's results and progress go.
type Output = report.Output

// ParseSize reads a number of bytes, with K, M, G or T as powers of 1024.
func ParseSize(text string) (int64, error) { return input.Size(text) }

// Package lab holds what the experiments in its sub-packages share with their
// command. They run the agent's own policy code in simulated time.
package lab

import "meshcache/lab/internal/report"

// An Output says where an experiment's results and progress go.
type Output = report.Output

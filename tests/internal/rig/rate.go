package rig

import (
	"fmt"
	"testing"
)

// AtLeast makes each of so many trials once, and fails the test unless enough
// of them hold. It is for what a neighbour's missed deadline may rightly turn
// out otherwise. What must never happen, the trial reports to the test itself.
func AtLeast(t testing.TB, enough, trials int, what string, trial func() error) {
	t.Helper()
	var failures []error
	for n := range trials {
		if err := trial(); err != nil {
			failures = append(failures, fmt.Errorf("trial %d: %w", n+1, err))
		}
	}
	held := trials - len(failures)
	t.Logf("%s: in %d of %d trials", what, held, trials)
	for _, err := range failures {
		t.Log(err)
	}
	if held < enough {
		t.Errorf("%s: want at least %d", what, enough)
	}
}

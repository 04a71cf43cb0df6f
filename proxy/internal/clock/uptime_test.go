package clock

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestUptimeCountsASuspensionAndNeverGoesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		booted, calls := time.Now().Add(-time.Hour), 0
		u := newUptime(func() time.Duration { calls++; return time.Since(booted) })
		for _, step := range []struct {
			run, suspended, want time.Duration
			calls                int
		}{
			{0, 0, time.Hour, 1},
			{time.Millisecond, 0, time.Hour + time.Millisecond, 1},
			{time.Second - time.Millisecond, time.Hour, 2*time.Hour + time.Second, 2},
			{time.Second, -time.Millisecond, 2*time.Hour + 2*time.Second, 3},
		} {
			time.Sleep(step.run)
			booted = booted.Add(-step.suspended)
			if got := u.read(); got != step.want || calls != step.calls {
				t.Errorf("%+v: got %v after %d system calls", step, got, calls)
			}
		}
	})
}

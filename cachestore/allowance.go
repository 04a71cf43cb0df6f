package cachestore

import (
	"syscall"
	"time"
)

const (
	// fullAllowance is the longest that writing holds up visitors at a stretch.
	fullAllowance = 500 * time.Millisecond
	// ampleRate, in bytes a second, is more than an uplink brings. A disk that
	// writes so fast earns all the waiting that it causes.
	ampleRate = 20 << 20
	// idleShare is the part of their time that visitors give to a slower one.
	idleShare = 50
)

// An allowance is the time that visitors may yet wait for a disk, all together:
// a token bucket, whose zero value is full.
type allowance struct {
	spent   time.Duration
	settled time.Time // waiting before then has been counted, by whoever it was
}

func (a *allowance) earn(written int) {
	a.spent = max(a.spent-time.Duration(written)*time.Second/ampleRate, 0)
}

func (a *allowance) left(now time.Time) time.Duration {
	return fullAllowance - max(a.spent-now.Sub(a.settled)/idleShare, 0)
}

// spend counts a wait from one moment to another.
func (a *allowance) spend(from, to moment) {
	if !to.After(a.settled) || !to.After(from.Time) {
		return
	}
	uncounted := float64(min(to.Sub(from.Time), to.Sub(a.settled))) / float64(to.Sub(from.Time))
	cost := time.Duration(uncounted * float64(to.idleSince(from)))
	a.spent = min(fullAllowance-a.left(to.Time)+cost, fullAllowance+turn)
	a.settled = to.Time
}

// A moment is a time, and the processor time that the process had used by then.
type moment struct {
	time.Time
	computed time.Duration
}

func thisMoment() moment {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // if it fails, all time is idle
	return moment{time.Now(), time.Duration(usage.Utime.Nano() + usage.Stime.Nano())}
}

// idleSince is how much of a short wait to blame on the disk. While the process
// computes, writing may only lack a processor; and a wait that ran far over its
// turn means that the whole process was held.
func (m moment) idleSince(from moment) time.Duration {
	passed := m.Sub(from.Time)
	return min(max(passed-(m.computed-from.computed), passed/4), 2*turn)
}

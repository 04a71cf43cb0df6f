package roam

import (
	"time"

	"meshcache/proxy/intercept/internal/frame"
)

const (
	renewInterval = 5 * time.Second
	// leaseTime ends the flows of an owner that is up, but no longer answers.
	leaseTime = time.Minute
	// MaxLeases is how many flows can be forwarded at once.
	MaxLeases = 8192
)

// A lease has a flow's frames forwarded for as long as its owner confirms it.
type lease struct {
	owner string
	mac   frame.MAC
	heard time.Time
}

func (t *Tracker) lease(c claim, owner string, now time.Time) {
	if len(t.leases) < MaxLeases {
		t.leases[c.Flow] = &lease{owner, c.owner, now}
		t.host.Forward(c.Flow, c.owner)
	}
}

func (t *Tracker) hearLease(from string, c claim, now time.Time) {
	switch l := t.leases[c.Flow]; {
	case l == nil || l.owner != from:
	case c.owner == l.mac:
		l.heard = now
	default:
		t.endLease(c.Flow)
	}
}

func (t *Tracker) endLease(flow frame.Flow) {
	delete(t.leases, flow)
	t.host.Forget(flow)
}

func (t *Tracker) sweepLeases(r *round) {
	renew := !r.now.Before(t.renewAt)
	if renew {
		t.renewAt = r.now.Add(renewInterval)
	}
	for flow, l := range t.leases {
		if t.isDead(l.owner) || r.now.Sub(l.heard) > leaseTime {
			t.endLease(flow)
			t.beginSearch(flow, r.now).orphaned = true
		} else if renew {
			r.ask(l.owner, flow)
		}
	}
}

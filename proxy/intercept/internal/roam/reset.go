package roam

import (
	"time"

	"meshcache/proxy/intercept/internal/frame"
)

const (
	// firstProdPause is just over the rate at which Linux answers prods. It
	// doubles, since the visitor may be between APs.
	firstProdPause = 600 * time.Millisecond
	doomTime       = 10 * time.Second
)

// A reset must carry the very number that the visitor expects, so one who only
// listens is prodded into saying it: TCP answers a segment that is out of place
// with an acknowledgement (RFC 9293, 3.10.7.4). A living flow takes no harm.
type prods struct {
	next  time.Time
	pause time.Duration
}

func (t *Tracker) prod(flow frame.Flow, p *prods, now time.Time) {
	if !now.Before(p.next) {
		t.host.Tell(flow, frame.ACK, 0)
		p.pause = max(2*p.pause, firstProdPause)
		p.next = now.Add(p.pause)
	}
}

// A doom has every segment of a flow answered by a reset.
type doom struct {
	prods
	until time.Time
}

// Abandon resets flows that this AP has diverted and can no longer serve.
func (t *Tracker) Abandon(flows []frame.Flow) {
	t.post(func(now time.Time) {
		for _, flow := range flows {
			t.doom(flow, now)
		}
	})
}

func (t *Tracker) doom(flow frame.Flow, now time.Time) {
	d := &doom{until: now.Add(doomTime)}
	t.doomed[flow] = d
	t.host.Forget(flow)
	t.prod(flow, &d.prods, now)
}

func (t *Tracker) reset(s frame.Segment) {
	if s.Flags&(frame.RST|frame.ACK) == frame.ACK {
		t.host.Tell(s.Flow(), frame.RST, s.Ack)
	}
}

func (t *Tracker) sweepDoomed(now time.Time) {
	for flow, d := range t.doomed {
		if now.After(d.until) {
			delete(t.doomed, flow)
		} else {
			t.prod(flow, &d.prods, now)
		}
	}
}

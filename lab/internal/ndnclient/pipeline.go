package ndnclient

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"meshcache/ndnshim/packet"
)

const (
	maxWindow = 128  // segments under way; well within what an agent queues
	maxAhead  = 1024 // segments kept while an earlier one is missing
)

// A window is TCP's congestion window, in segments: it doubles in each round
// trip until the first sign of congestion, halves at each, and between them
// grows by one.
type window struct {
	size, threshold float64
	shrunkAt        time.Time
}

func (w *window) grow() {
	step := 1.0
	if w.size >= w.threshold {
		step = 1 / w.size
	}
	w.size = min(w.size+step, maxWindow)
}

// shrink takes bad news of an Interest. One that was sent before the last
// halving says nothing of the present size.
func (w *window) shrink(sentAt, now time.Time) {
	if sentAt.After(w.shrunkAt) {
		w.size = max(w.size/2, 1)
		w.threshold, w.shrunkAt = w.size, now
	}
}

// A roundTrip is the estimate of RFC 6298. The zero value has no sample yet.
type roundTrip struct{ mean, deviation time.Duration }

func (r *roundTrip) add(sample time.Duration) {
	if r.mean == 0 {
		*r = roundTrip{sample, sample / 2}
		return
	}
	r.deviation += ((sample - r.mean).Abs() - r.deviation) / 4
	r.mean += (sample - r.mean) / 8
}

// A pipeline keeps a window of an object's segments under way.
type pipeline struct {
	*Conn
	object     packet.Name
	next, last uint64 // last is the highest until some segment says

	waiting map[uint64]*slot // asked for at least once
	arrived map[uint64]answer

	window          window
	roundTrip       roundTrip
	retransmissions int
}

type slot struct {
	tries            int
	sentAt, deadline time.Time
	underWay         bool
	nack             packet.Reason // of the latest try
}

func newPipeline(c *Conn, object packet.Name) *pipeline {
	return &pipeline{
		Conn: c, object: object, last: math.MaxUint64, window: window{size: 1, threshold: maxWindow},
		waiting: make(map[uint64]*slot), arrived: make(map[uint64]answer),
	}
}

// await returns segment n, which follows the one returned before.
func (p *pipeline) await(ctx context.Context, n uint64) (answer, error) {
	for {
		if a, ok := p.arrived[n]; ok {
			delete(p.arrived, n)
			return a, nil
		}
		deadline, err := p.fill(n, time.Now())
		if err != nil {
			return answer{}, err
		}
		a, err := p.nextAnswer(ctx, deadline)
		if err == nil {
			p.take(a, time.Now())
		} else if !errors.Is(err, errTimeout) {
			return answer{}, err
		}
	}
}

// fill asks for as many segments as the window allows, the overdue ones first,
// and returns when to look again.
func (p *pipeline) fill(first uint64, now time.Time) (deadline time.Time, err error) {
	underWay := 0
	for _, s := range p.waiting {
		if s.underWay && !now.Before(s.deadline) {
			s.underWay = false
			p.window.shrink(s.sentAt, now)
		} else if s.underWay {
			underWay++
		}
	}
	deadline = now.Add(p.Lifetime)
	for n := first; n <= min(p.next, p.last, first+maxAhead); n++ {
		hasRoom := underWay < int(p.window.size)
		if n == p.next && hasRoom {
			p.waiting[n] = new(slot)
			p.next++
		}
		s := p.waiting[n]
		switch {
		case s == nil:
			continue
		case now.Before(s.deadline):
		case s.tries == attempts && n == first:
			return deadline, p.failure(n, s)
		case s.tries == attempts || !hasRoom: // it may lie past the end
			continue
		default:
			underWay++
			if err := p.askFor(n, s, now); err != nil {
				return deadline, err
			}
		}
		if s.deadline.Before(deadline) {
			deadline = s.deadline
		}
	}
	return deadline, nil
}

func (p *pipeline) failure(n uint64, s *slot) error {
	if s.nack != 0 {
		return refusal(p.object+packet.Segment(n), s.nack)
	}
	return fmt.Errorf("%s: %w", p.object+packet.Segment(n), errTimeout)
}

// askFor waits at least a quarter of the lifetime for an answer, and twice as long
// at each try.
func (p *pipeline) askFor(n uint64, s *slot, now time.Time) error {
	patience := p.Lifetime
	if r := p.roundTrip; r.mean > 0 {
		patience = min(max(r.mean+4*r.deviation, p.Lifetime/4)<<s.tries, p.Lifetime)
	}
	if s.tries > 0 {
		p.retransmissions++
	}
	*s = slot{tries: s.tries + 1, sentAt: now, deadline: now.Add(patience), underWay: true}
	return p.ask(packet.Interest{Name: p.object + packet.Segment(n)})
}

func (p *pipeline) take(a answer, now time.Time) {
	n, _ := a.Name.Segment()
	s := p.waiting[n]
	if s == nil || a.Name != p.object+packet.Segment(n) {
		return
	}
	if a.Refusal {
		a.nack = packet.NoRoute
	}
	if a.congested || a.nack == packet.Congestion {
		p.window.shrink(s.sentAt, now)
	} else if a.nack == 0 {
		p.window.grow()
	}
	if a.nack != 0 { // a route under repair is soon back
		s.nack, s.underWay, s.deadline = a.nack, false, now.Add(p.Lifetime/4)
		return
	}
	if s.tries == 1 { // otherwise nobody knows which try this answers
		p.roundTrip.add(now.Sub(s.sentAt))
	}
	delete(p.waiting, n)
	p.arrived[n] = a
	if last, ok := a.FinalBlock.Segment(); ok && last >= n {
		p.last = last
	}
}

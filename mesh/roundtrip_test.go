package mesh

import (
	"context"
	"net"
	"testing"
	"time"

	"github.com/hashicorp/memberlist"
)

func TestEstimateRisesAtOnceAndFallsAgain(t *testing.T) {
	var e estimate
	now := time.Now()
	feed := func(sample, gap time.Duration, times int) (surges int) {
		for range times {
			if now = now.Add(gap); e.add(sample, now) {
				surges++
			}
			if e.prudent() <= sample {
				t.Fatalf("the estimate is %v after a sample of %v", e.prudent(), sample)
			}
		}
		return surges
	}
	if e.prudent() != 0 {
		t.Errorf("the estimate is %v before any sample", e.prudent())
	}
	const clean, queued = 2 * time.Millisecond, 2 * time.Second
	for _, c := range []struct {
		sample, gap   time.Duration
		times, surges int
	}{
		{clean, time.Second, 10, 0},
		{queued, time.Second / 4, 40, 1},
		{clean, time.Second / 4, 80, 0},
		{queued, time.Second, 20, 1},
		{clean, estimateLife, 1, 0},
	} {
		if surges := feed(c.sample, c.gap, c.times); surges != c.surges || e.prudent() > 2*c.sample {
			t.Errorf("%+v: %d surges, and an estimate of %v", c, surges, e.prudent())
		}
	}
}

func TestOnlyAQueueThatStandsRaisesTheLeastRoundTrip(t *testing.T) {
	var e estimate
	now := time.Now()
	for _, c := range []struct{ gap, sample, least int }{
		{0, 5, 5}, {250, 900, 5}, {250, 20, 5}, {250, 400, 5}, {250, 310, 20}, {250, 300, 20}, {250, 320, 300}, {250, 7, 7}, {9000, 500, 500},
	} {
		now = now.Add(time.Duration(c.gap) * time.Millisecond)
		if e.add(time.Duration(c.sample)*time.Millisecond, now); e.least() != time.Duration(c.least)*time.Millisecond {
			t.Errorf("after %d ms, the least is %v", c.sample, e.least())
		}
	}
}

func likely(n *Node, to ID) time.Duration {
	roundTrip, _ := n.RoundTrip(to)
	return roundTrip
}

// answerLate has n take an echo of that age from another node.
func answerLate(n, from *Node, roundTrip time.Duration) {
	n.onEchoReply(from.ID(), n.echoClock()-uint32(roundTrip/echoUnit))
}

func TestRoundTripsAreMeasured(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	nodes := c.grow(2, nil)
	c.expect("a round trip", true, func() any { return likely(nodes[0], nodes[1].ID()) > 0 })
	if got := likely(nodes[0], nodes[1].ID()+1); got != 0 {
		t.Errorf("the round trip to a stranger is %v", got)
	}
	crash(nodes[1])
	answerLate(nodes[0], nodes[1], 20*time.Second)
	if got := likely(nodes[0], nodes[1].ID()); got < 5*time.Second {
		t.Errorf("the round trip is %v after an answer that took 20 s", got)
	}
}

func TestAQueueThatIsFoundLiftsThePenalty(t *testing.T) {
	nodes := growPatient(t, 2, 0)
	nodes[0].Failed(nodes[1].ID())
	answerLate(nodes[0], nodes[1], 20*time.Second)
	if usable, _ := nodes[0].judge(nodes[1].ID()); !usable {
		t.Error("a member is still left out for a deadline that was too short")
	}
}

func TestAMemberThatAnswersOutlivesMemberlistsVerdict(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	nodes := c.grow(2, nil)
	n, a := nodes[0], nodes[0].attachment.Load()
	other := func() (state member) {
		n.mu.RLock()
		defer n.mu.RUnlock()
		m := n.members[nodes[1].ID()]
		return member{since: m.since, listed: m.listed, reprieved: m.reprieved, timing: timing{estimate: m.timing.estimate}}
	}
	c.expect("a round trip", true, func() any { return likely(n, nodes[1].ID()) > 0 })
	since, verdict := other().since, time.Now()
	theirs := nodes[1].attachment.Load()
	(&delegate{n, a}).NotifyLeave(&memberlist.Node{
		Name: theirs.list.LocalNode().Name, Meta: (&delegate{nodes[1], theirs}).NodeMeta(0),
		Addr: net.IP(theirs.addr.Addr().AsSlice()), Port: theirs.addr.Port(),
	})
	c.expect("answers long after the verdict", true, func() any { return other().timing.at.Sub(verdict) > 10*c.tick })
	if !other().reprieved || other().listed || other().since != since {
		t.Fatalf("the member is now %+v", n.Members())
	}
	crash(nodes[1])
	c.converge(n)
}

func TestClaimWaitsForARoundTripUnlessTheCallerCannot(t *testing.T) {
	nodes := growPatient(t, 2, 0)
	n, key := nodes[0], uint64(0)
	for n.arbiters(key)[0].id != nodes[1].ID() {
		key++
	}
	crash(nodes[1])
	slow := func(roundTrip time.Duration) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.members[nodes[1].ID()].timing.estimate = estimate{smoothed: roundTrip, latest: roundTrip, at: time.Now()}
	}
	slow(time.Hour)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	if _, mine := n.Claim(ctx, key); !mine || ctx.Err() != nil {
		t.Errorf("mine = %v with %v, from an arbiter that could not answer in time", mine, ctx.Err())
	}
	const roundTrip = 400 * time.Millisecond
	slow(roundTrip)
	began := time.Now()
	if n.Claim(t.Context(), key); time.Since(began) < roundTrip {
		t.Errorf("gave up after %v, with a round trip of %v", time.Since(began), roundTrip)
	}
}

package counters

import (
	"math/rand/v2"
	"testing"
)

// misses asks for ids from first on, the lower ones more often.
func (c cache) misses(random *rand.Rand, requests int, first, ids uint64) (n int) {
	for range requests {
		id := first + random.Uint64N(1+random.Uint64N(ids))
		if !c.holds(id) {
			n++
		}
		c.ask(id)
	}
	return n
}

// The larger cache is judged by a sample of its ids.
func TestThePaceFollowsTheTraffic(t *testing.T) {
	for _, slots := range []int{80, 1100} {
		var missed [2]int
		ids := uint64(slots)
		for i, policy := range []Policy{Venue, LRU} {
			c, random := cache{NewRanking(policy), slots}, rand.New(rand.NewPCG(1, 1))
			settle := func(first uint64) {
				if c.misses(random, 40*slots, first, 3*ids); policy == Venue && c.venue.trials.pace() > steady {
					t.Errorf("%d slots: pace %d under steady demand", slots, c.venue.trials.pace())
				}
			}
			settle(0)
			for talk := range uint64(8) {
				if n := c.misses(random, 5*slots, (10+talk)*ids, ids*3/4); talk >= 3 {
					missed[i] += n
				}
			}
			settle(100 * ids)
		}
		if missed[0] > missed[1]*102/100 {
			t.Errorf("%d slots: %d misses in a changing programme, and LRU %d", slots, missed[0], missed[1])
		}
	}
}

func TestAProgrammeFromTheStart(t *testing.T) {
	const talks, requests = 8, 300
	var missed [2]int
	for i, policy := range []Policy{Venue, LRU} {
		c, random := cache{NewRanking(policy), 80}, rand.New(rand.NewPCG(1, 1))
		c.SetNearby(func(uint64) float64 { return 1 }) // as a lone agent does
		for talk := range uint64(talks) {
			missed[i] += c.misses(random, requests, 60*talk, 60)
		}
	}
	if missed[0] > missed[1]*102/100 {
		t.Errorf("%d misses, and LRU %d", missed[0], missed[1])
	}
}

func TestTheMiniaturesStaySmall(t *testing.T) {
	c := cache{NewRanking(Venue), 20_000}
	for _, held := range []int{c.slots, 3} {
		for c.Len() > held {
			c.Remove(firstVictim(c.Ranking))
		}
		c.slots = held
		for id := range uint64(20_000) {
			c.ask(uint64(held)<<32 | id)
		}
		for _, m := range c.venue.trials.caches {
			if m.Len() < min(held, maxTrialSize/4) || m.Len() > min(held, maxTrialSize) {
				t.Errorf("a miniature of %d objects has %d", held, m.Len())
			}
		}
	}
}

func TestOneVisitorsRepeatsDoNotSetThePace(t *testing.T) {
	c := cache{NewRanking(Venue), 50}
	c.crowd(0, 50, 3)
	for id := range uint64(5000) {
		c.askAs(1, 1000+id)
		c.askAs(1, 1000+id-min(id, 20))
	}
	if trials := c.venue.trials; trials.decided || c.holding(0, 50) < 25 {
		t.Errorf("the pace is %d, and %d of the crowd's objects are left", trials.pace(), c.holding(0, 50))
	}
}

// These counters were saved under a fixed half-life, with a first request worth a quarter.
func TestCountersOfAFixedHalfLifeKeepTheirOrder(t *testing.T) {
	r := NewRanking(Venue)
	for id, u := range []Usage{
		{Local: 90, Last: 100, Inflation: 2 * octave, Heat: 40},
		{Local: 1, Last: 900, Inflation: 10 * octave, Heat: 0.25},
		{Local: 2, Last: 800, Inflation: 9 * octave, Heat: 1.2},
		{Local: 30, Last: 500, Inflation: 6 * octave, Heat: 20},
	} {
		r.Add(uint64(id), u)
	}
	for i, id := range order(r) {
		if id != uint64(i) {
			t.Fatalf("the order is %v", order(r))
		}
	}
}

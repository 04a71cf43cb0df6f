package counters

import (
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
)

// A cache holds a number of objects of one size.
type cache struct {
	*Ranking
	slots int
}

func (c cache) admit(id uint64) {
	if !c.holds(id) && c.Len() == c.slots {
		c.Evict(firstVictim(c.Ranking))
	}
	c.Add(id, Usage{})
}

func (c cache) ask(id uint64)            { c.admit(id); c.Count(id, Local) }
func (c cache) askAs(visitor, id uint64) { c.admit(id); c.CountVisitor(id, visitor) }
func (c cache) holds(id uint64) bool     { _, ok := c.Usage(id); return ok }

func (c cache) holding(from, to uint64) (n int) {
	for id := from; id < to; id++ {
		if c.holds(id) {
			n++
		}
	}
	return n
}

// crowd has each object asked for by several visitors.
func (c cache) crowd(from, to, visitors uint64) {
	for visitor := range visitors {
		for id := from; id < to; id++ {
			c.askAs(100+visitor, id)
		}
	}
}

func firstVictim(r *Ranking) (victim uint64) {
	for victim = range r.Victims() {
		break
	}
	return victim
}

func TestVenueOrder(t *testing.T) {
	sole, heldNearby := 1.0, 0.03
	for name, c := range map[string]struct {
		goes, stays Usage
		costs       [2]float64
	}{
		"colder":       {Usage{Local: 2}, Usage{Local: 3}, [2]float64{sole, sole}},
		"others' wish": {Usage{External: 3}, Usage{Local: 3}, [2]float64{sole, sole}},
		"larger":       {Usage{Local: 3, Size: 1 << 30}, Usage{Local: 3, Size: 1 << 20}, [2]float64{sole, sole}},
		"older":        {Usage{Heat: 6}, Usage{Heat: 2, Inflation: 2 * octave}, [2]float64{sole, sole}},
		"held nearby":  {Usage{Local: 9}, Usage{Local: 3}, [2]float64{heldNearby, sole}},
		"far colder":   {Usage{Local: 1}, Usage{Local: 200}, [2]float64{sole, heldNearby}},
	} {
		r := NewRanking(Venue)
		r.SetNearby(func(id uint64) float64 { return c.costs[id] })
		c.goes.Last = 1 // a tie would spare it
		r.Add(0, c.goes)
		r.Add(1, c.stays)
		if firstVictim(r) != 0 {
			t.Errorf("%s: the wrong one goes", name)
		}
	}
}

func TestHintsReachBeyondTheFewAskedAtOnce(t *testing.T) {
	c, asked := cache{NewRanking(Venue), 1000}, 0
	c.SetNearby(func(id uint64) float64 { asked++; return float64(id % 2) })
	for id := range uint64(1900) {
		asked = 0
		if c.ask(id); asked > 16 {
			t.Fatalf("%d questions for one eviction", asked)
		}
	}
	sole := 0
	for id := range c.All() {
		sole += int(id % 2)
	}
	if sole != 950 {
		t.Errorf("%d of the 950 only copies are kept", sole)
	}
}

func TestAChangedHintIsNoticed(t *testing.T) {
	r, copied := NewRanking(Venue), uint64(math.MaxUint64)
	r.SetNearby(func(id uint64) float64 {
		if id == copied {
			return 0
		}
		return 1
	})
	for id := range uint64(100) {
		r.Add(id, Usage{Local: 3, Last: id})
	}
	for _, copied = range []uint64{70, 30} {
		for range 100 / hintsInTurn {
			firstVictim(r)
		}
		if got := firstVictim(r); got != copied {
			t.Errorf("%d goes, though only %d has a copy", got, copied)
		}
	}
}

func TestNonsenseCannotBreakTheOrder(t *testing.T) {
	nonsense := []float64{math.NaN(), math.Inf(1), math.Inf(-1), -1, 1e30}
	r := NewRanking(Venue)
	r.SetNearby(func(id uint64) float64 { return nonsense[id%5] })
	for id := range uint64(25) {
		r.Add(id, Usage{Local: 1, Heat: float32(nonsense[id/5])})
		r.Count(id, Local)
		firstVictim(r)
	}
	for _, s := range r.slots {
		if !(s.Heat > 0 && s.Heat <= maxHeat) || s.merit > 64*octave {
			t.Errorf("object %d has heat %v and merit %d", s.id, s.Heat, s.merit)
		}
	}
}

func TestAScanFlushesNothing(t *testing.T) {
	for policy, want := range map[Policy]int{Venue: 90, LFUDA: 0} {
		c := cache{NewRanking(policy), 100}
		c.crowd(0, 90, 3)
		for id := range uint64(10_000) {
			c.ask(1000 + id)
		}
		if got := c.holding(0, 90); got != want {
			t.Errorf("%v keeps %d wanted objects, want %d", policy, got, want)
		}
	}
}

func TestOneVisitorCannotFlush(t *testing.T) {
	for policy, wantKept := range map[Policy]bool{Venue: true, LFU: false} {
		c := cache{NewRanking(policy), 100}
		c.crowd(0, 90, 3)
		for range 10 {
			for id := range uint64(500) {
				for range 5 {
					c.askAs(1, 1000+id)
				}
			}
		}
		if got := c.holding(0, 90); (got == 90) != wantKept {
			t.Errorf("%v keeps %d of 90 wanted objects", policy, got)
		}
	}
}

func TestTwoAddressesCountAsTwo(t *testing.T) {
	c := cache{NewRanking(Venue), 2}
	for i := range uint64(100) {
		c.askAs(i%2, 1)
	}
	c.crowd(2, 3, 3)
	if firstVictim(c.Ranking) != 1 {
		t.Error("two visitors who take turns outweigh three")
	}
}

func TestHammeringPinsNothing(t *testing.T) {
	const pinned = 9999
	// A known visitor gains nothing at all; an unknown one, a bounded while.
	for rounds, ask := range map[uint64]func(cache){3: func(c cache) { c.askAs(1, pinned) }, 60: func(c cache) { c.ask(pinned) }} {
		c := cache{NewRanking(Venue), 50}
		c.crowd(0, 49, 2)
		for range 50_000 {
			ask(c)
		}
		if c.crowd(100, 150, rounds); c.holds(pinned) {
			t.Errorf("still held after %d rounds of other requests", rounds)
		}
	}
}

func TestANewFavouriteOvertakesTheOld(t *testing.T) {
	for policy, want := range map[Policy]int{Venue: 19, LFU: 1} {
		c := cache{NewRanking(policy), 20}
		c.crowd(0, 20, 100)
		c.crowd(20, 39, 20)
		if got := c.holding(20, 39); got != want {
			t.Errorf("%v holds %d of the new set, want %d", policy, got, want)
		}
	}
}

func TestGhostsAgeAndDoNotComeBackHotter(t *testing.T) {
	for age, want := range map[uint64]float64{0: 8, 2 * octave: 2, 1000 * octave: 0} {
		var g ghosts
		g.remember(7, 8, 0, 5*octave, 10)
		recall := func(id uint64) float64 { heat, _ := g.recall(id, 5*octave+age); return heat }
		if other, got, again := recall(8), recall(7), recall(7); got != want || other+again != 0 {
			t.Errorf("after %d half-lives: %v, then %v, and %v for another; want %v", age/octave, got, again, other, want)
		}
	}
}

func TestSavedUsageRestoresTheOrder(t *testing.T) {
	c, random := cache{NewRanking(Venue), 50}, rand.New(rand.NewPCG(1, 1))
	for range 3000 {
		c.ask(random.Uint64N(1 + random.Uint64N(200)))
	}
	restored := NewRanking(Venue)
	for id, u := range c.All() {
		restored.Add(id, u)
	}
	if got, want := order(restored), order(c.Ranking); !slices.Equal(got, want) {
		t.Errorf("order %v, want %v", got, want)
	}
}

func heapInUse() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func BenchmarkHeapAtAMillion(b *testing.B) {
	for b.Loop() {
		before, c := heapInUse(), cache{NewRanking(Venue), 1e6}
		for id := range uint64(c.slots + 1) {
			c.askAs(id, id)
		}
		b.ReportMetric(float64(heapInUse()-before)/float64(c.Len()), "B/object")
	}
}

func TestManyHitsBetweenEvictionsCostNoObjectItsPlace(t *testing.T) {
	c := cache{NewRanking(Venue), 200}
	c.SetNearby(func(uint64) float64 { return 0.9 })
	for id := range uint64(400) { // until every object has been asked about
		c.ask(1000 + id)
	}
	for id := range uint64(250) {
		c.ask(id % 50)
	}
	for round := range uint64(100) {
		c.ask(2000 + round)
		if held := c.holding(0, 50); held != 50 {
			t.Fatalf("round %d: %d of the 50 objects in demand are held", round, held)
		}
		for id := range uint64(50) {
			c.ask(id)
		}
	}
}

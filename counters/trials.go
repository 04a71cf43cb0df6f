package counters

import "slices"

// No one half-life suits all traffic: steady demand wants a long one, and a
// programme that changes wants one so short that Venue is LRU. So Venue tries
// several at once, in miniature caches that hold only ids, and ages at the pace
// of the one that misses least. A sample of the ids in a cache that is smaller
// in proportion misses about as the whole does (Waldspurger, Saemundsson, Ahmad
// and Park, 2017).

// A pace is one of the half-lives on trial.
type pace int

const (
	slowest pace = iota
	steady
	brisk
	fast
	fastest
	paces
)

// halfLives are multiples of [Tuning.HalfLife].
var halfLives = [paces]float64{slowest: 4, steady: 1, brisk: 1.0 / 3, fast: 1.0 / 8, fastest: 1.0 / 128}

const (
	maxTrialSize = 512 // objects in a miniature cache
	// A miss is remembered for about this many requests for each object held.
	trialMemory = 32
	// The pace in use gives way once it is this many misses behind, so that
	// chance seldom moves it.
	trialMargin = 4
)

type trials struct {
	caches    [paces]*Ranking // nil before the first request
	behind    [paces]float64  // each one's recent misses, above the fewest
	sampling  uint            // one id in 2^sampling takes part
	winner    pace
	decided   bool
	filled    bool // the cache has evicted, and the miniatures hold all that it did
	contested bool // the cache has evicted
	inMesh    bool // some other node has asked for an object, or has a copy
}

// pace returns the one in use. Until the trials have told them apart, a node of
// a mesh is patient: it sees only a part of the demand for its copies. A small
// lone cache acts as LRU once it is full, since it would evict much of a new
// programme before the few misses that decide the trials had come back.
func (t *trials) pace() pace {
	switch {
	case t.decided:
		return t.winner
	case t.inMesh:
		return steady
	case t.filled:
		return fastest
	}
	return brisk
}

func (t *trials) evicting(held int) {
	t.contested = true
	t.filled = t.filled || t.caches[0] != nil && t.caches[0].Len() >= held
}

// wants reports whether the miniatures should see a request for an object that has
// had so many. While there is room for all they decide nothing, and a few requests
// keep a hot object hot in them.
func (t *trials) wants(requests uint64) bool {
	return t.contested || requests < maxHeat || requests%16 == 0
}

func (t *trials) sampled(id uint64) bool { return mix(^id)&(1<<t.sampling-1) == 0 }

// observe shows a request to the miniatures of a cache that has so many objects.
func (t *trials) observe(id uint64, by Requester, held int, tuning *Tuning) {
	if t.caches[0] == nil {
		for p := range paces {
			t.caches[p] = NewRanking(Venue)
			t.caches[p].venue = venue{tuning: *tuning, trials: trials{winner: p, decided: true}, miniature: true}
		}
	}
	t.inMesh = t.inMesh || by == External
	size := t.resize(held)
	if !t.sampled(id) {
		return
	}
	for p, c := range t.caches {
		t.behind[p] *= 1 - 1/float64(trialMemory*size)
		if _, hit := c.index.find(c.slots, id); !hit {
			t.behind[p]++
			for c.Len() >= size {
				c.Evict(c.slots[c.heap[0]].id)
			}
			c.Add(id, Usage{})
		}
		c.Count(id, by)
	}
	t.judge(size)
}

// resize fits the sample to the cache, and returns the size of a miniature.
func (t *trials) resize(held int) int {
	for t.sampling > 0 && held>>t.sampling < maxTrialSize/4 {
		t.sampling--
	}
	for held>>t.sampling > maxTrialSize {
		t.sampling++
		for _, c := range t.caches {
			for i := c.Len() - 1; i >= 0; i-- {
				if id := c.slots[i].id; !t.sampled(id) {
					c.Remove(id)
				}
			}
		}
	}
	return held >> t.sampling
}

// judge lets nobody fall behind by much more than one filling of the cache, so
// that a long past does not delay the answer to a change.
func (t *trials) judge(size int) {
	fewest := slices.Min(t.behind[:])
	for p := range t.behind {
		t.behind[p] = min(t.behind[p]-fewest, float64(size+trialMargin))
	}
	current := t.pace()
	if t.behind[current] <= trialMargin {
		return
	}
	// Among equals take the boldest step, since the others only lead the same way.
	t.winner, t.decided = pace(slices.Index(t.behind[:], 0)), true
	for t.winner > current && t.winner < fastest && t.behind[t.winner+1] == 0 {
		t.winner++
	}
}

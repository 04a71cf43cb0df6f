package counters

import "math"

// Venue values an object at
//
//	heat × (cost of fetching it again)^Distance ÷ size^Size
//
// and ranks by the logarithm of that. Heat halves at the same pace for every
// object, so rather than lowering them all, the cache's age is added at each
// request, and the heap stays in order. It also stays in order when that pace
// changes, as trials.go has it do.

// A Tuning holds Venue's constants.
type Tuning struct {
	// HalfLife is the repeat requests, for each object held, in which heat
	// halves at the steady pace; the other paces are multiples of it. First
	// requests age nothing, so a scan does not cool what is in demand.
	HalfLife float64
	// Burst is the requests, for each object held, that must pass before an
	// object's next request counts in full.
	Burst float64
	// External is the weight of another node's request; a visitor's is 1.
	External float64
	// First is the share that an object's first request counts for at the steady
	// pace and the slowest, since most objects never get a second. At the faster
	// ones what is new is what is wanted, and it counts in full.
	First float64
	// Floor is the least that fetching again can cost, relative to the uplink.
	// It bounds the harm of a wrong hint, or of two nodes that each drop their
	// copy because the other has one.
	Floor float64
	// Distance and Size are exponents.
	Distance, Size float64
	// Memory is the share of its heat that an evicted object comes back with.
	Memory float64
}

// DefaultTuning returns the constants that the agent uses.
func DefaultTuning() Tuning {
	return Tuning{HalfLife: 4, Burst: 0.1, External: 0.5, First: 0.5, Memory: 0.9, Floor: 0.002, Distance: 1, Size: 0.2}
}

const (
	octave = 1 << 16 // a factor of two in worth, and one half-life of the cache's age

	// However often an object is asked for, it is as cold as a newcomer eight
	// half-lives after the last time.
	minHeat, maxHeat = 1.0 / 256, 256

	minSizeBits, maxSizeBits = 18, 40 // outside these, size makes no difference

	// One search for victims asks about this many objects: some in turn, and
	// then the lowest until one stays lowest.
	hintsInTurn, hintsAtBottom = 4, 12

	// A copy at this share of the uplink's cost, or more, counts as none. The
	// uplink is priced high to make it the last resort; taken at that price, a node
	// would hoard only copies and send its own visitors across the mesh.
	farCost = 0.5

	// An only copy outlasts the others by some half-lives. The trials see no hints,
	// so for that purpose a half-life counts as at least this share of the steady one.
	minHintedHalfLife = 0.25
)

type venue struct {
	tuning    Tuning
	nearby    func(id uint64) float64
	ghosts    ghosts
	visits    visits
	ageing    float64 // what is not yet a whole step of the cache's age
	turn      int     // the slot last asked about in turn
	forgotten int     // hints, since the last search for victims

	trials    trials
	miniature bool // this ranking is itself on trial, at a fixed pace
}

// SetNearby tells Venue about other nodes' copies. nearby returns the cost of
// fetching an object from the nearest other holder, divided by the cost of
// fetching it through the uplink: 1 if no holder is known. It may be wrong. It
// is called at most 16 times at the start of each loop over [Ranking.Victims],
// and must neither block nor call the ranking. With nil, all objects cost alike.
func (r *Ranking) SetNearby(nearby func(id uint64) float64) {
	r.venue.nearby = nearby
	r.reorder()
}

// SetTuning replaces Venue's constants, for experiments.
func (r *Ranking) SetTuning(t Tuning) {
	r.venue.tuning, r.venue.trials = t, trials{}
	r.reorder()
}

// heat is as of the object's latest request.
func (r *Ranking) heat(u Usage) float64 {
	heat := float64(u.Heat)
	if !(heat > 0) {
		heat = float64(u.Local) + r.venue.tuning.External*float64(u.External)
	}
	return min(max(heat, minHeat), maxHeat)
}

func (r *Ranking) heatNow(u Usage) float64 {
	return r.heat(u) * math.Exp2(-float64(r.inflation-u.Inflation)/octave)
}

// warm adds a request to an object's heat, before it is counted. Even one that
// adds nothing leaves the object as warm as a newcomer.
func (r *Ranking) warm(i int32, by Requester, visitor visitorTag, repeat bool) {
	s, v, held := &r.slots[i], &r.venue, float64(r.Len())
	weight, share := 1.0, 1.0
	if by == External {
		weight = v.tuning.External
	}
	var before float64
	if s.requests() == 0 {
		before, r.lastVisitors[i] = v.ghosts.recall(s.id, r.inflation)
		before *= v.tuning.Memory
	} else {
		before, share = r.heatNow(s.Usage), min(float64(r.requests-s.Last)/(v.tuning.Burst*held), 1)
	}
	if visitor != 0 {
		repeat, r.lastVisitors[i] = repeat || visitor == r.lastVisitors[i], visitor
	}
	if !repeat && !v.miniature && v.trials.wants(s.requests()) {
		v.trials.observe(s.id, by, r.Len(), &v.tuning)
	}
	if repeat || before == 0 {
		share = 0
	}
	least := weight
	if v.trials.pace() <= steady {
		least *= v.tuning.First
	}
	s.Heat = float32(min(max(before+share*weight, least), maxHeat))
	if before > 0 {
		steps, rest := math.Modf(v.ageing + octave*share*weight/(v.tuning.HalfLife*halfLives[v.trials.pace()]*held))
		r.inflation, v.ageing = r.inflation+uint64(steps), rest
	}
}

// appraise sets a slot's merit, given what the hints add to it. Until they are
// asked that is taken as 0, so an object sinks to the bottom no later than it
// should, and is asked about there.
func (r *Ranking) appraise(s *slot, hinted uint32) {
	s.merit = 0
	if r.policy == Venue {
		s.merit = r.ownMerit(s) + hinted
	}
}

func (r *Ranking) ownMerit(s *slot) uint32 {
	smallness := float64(maxSizeBits - minSizeBits) // spares the miniatures a logarithm
	if s.Size > 1<<minSizeBits {
		smallness = max(maxSizeBits-math.Log2(float64(s.Size)), 0)
	}
	return uint32(octave * (math.Log2(r.heat(s.Usage)/minHeat) + r.venue.tuning.Size*smallness))
}

// hintedMerit is what the relative cost of fetching an object again adds. Where
// nobody has ever had a copy, it would add the same to all.
func (v *venue) hintedMerit(cost float64) uint32 {
	v.trials.inMesh = v.trials.inMesh || cost < 1
	if !v.trials.inMesh || !(cost > 0) {
		return 0
	}
	stretch := max(minHintedHalfLife/halfLives[v.trials.pace()], 1)
	return uint32(octave * stretch * v.tuning.Distance * math.Log2(1+min(cost/farCost, 1)*(1/v.tuning.Floor-1)))
}

// keptHint returns what a slot that is about to change keeps of its hinted merit.
// That is nothing, so that it is asked about afresh, but only for as many as the
// next search can ask about. Any more would be evicted just for having been used.
func (r *Ranking) keptHint(s *slot) uint32 {
	v := &r.venue
	if r.policy != Venue || v.nearby == nil || !v.trials.inMesh {
		return 0
	}
	hinted := s.merit - r.ownMerit(s)
	if hinted > 0 && v.forgotten < hintsAtBottom-2 { // a newcomer and the victim take one question each
		v.forgotten++
		return 0
	}
	return hinted
}

// consultHints brings the bottom of the heap up to date with the hints. Asking
// in turn as well finds the objects that have gained a copy since they rose.
func (r *Ranking) consultHints() {
	v := &r.venue
	if r.policy != Venue || v.nearby == nil {
		return
	}
	v.forgotten = 0
	ask := func(s *slot) {
		r.appraise(s, v.hintedMerit(v.nearby(s.id)))
		r.fix(int(s.position))
	}
	for range hintsInTurn {
		v.turn = (v.turn + 1) % len(r.slots)
		ask(&r.slots[v.turn])
	}
	for range hintsAtBottom {
		lowest := &r.slots[r.heap[0]]
		if ask(lowest); lowest.position == 0 {
			return
		}
	}
}

// Package cush is the CUSH replacement policy of Ooka, Eum, Ata and Murata:
// CLOCK-Pro with its history moved out of the ring into two small tables. It
// resists scans and loops, and a hit moves no entry.
//
// It departs from the paper's listings in these ways:
//   - Entries have weights.
//   - Hot and cold entries have a ring each, and the hot ring is held to its target.
//   - The cold target stays between 5% and 12% of the capacity.
//   - Once the cache is full, only a key that the history knows enters hot. The
//     paper also admits others while the hot entries are below their target.
//   - The history keeps 16-bit fingerprints, not single bits, and switches tables
//     sooner.
package cush

// The cold target adapts between these shares of the capacity. With more cold
// room, keys of a loop return while the history still knows them, and push the
// useful part of the loop out of the hot ring.
const (
	minColdShare = 0.05
	maxColdShare = 0.12
)

// A Cache maps well-mixed or sequential 64-bit keys to values within a total
// weight. It is not safe for concurrent use.
type Cache[V any] struct {
	capacity   int64
	coldTarget float64
	entries    map[uint64]*entry[V]
	hot, cold  ring[V]
	history    history
	recentHits int // since the history last switched tables
	onEvict    func(V)
	stats      Stats
}

// Stats are a cache's contents and its counts since it was made.
type Stats struct {
	Hot, Cold int   // entries
	Weight    int64 // of all entries
	Hits      uint64
	Misses    uint64
	GhostHits uint64 // insertions of a key that the history knew
	HandSteps uint64 // entries examined by either hand
}

// New returns a cache that holds up to capacity in weight. onEvict, if not
// nil, gets each value that is pushed out, and must not call the cache.
func New[V any](capacity int64, onEvict func(V)) *Cache[V] {
	c := &Cache[V]{entries: make(map[uint64]*entry[V]), onEvict: onEvict}
	c.SetCapacity(capacity)
	return c
}

// SetCapacity changes the bound, evicting what no longer fits.
func (c *Cache[V]) SetCapacity(capacity int64) {
	c.capacity = capacity
	c.setColdTarget(c.coldTarget)
	c.makeRoom(0)
}

// Stats returns the current figures.
func (c *Cache[V]) Stats() Stats {
	s := c.stats
	s.Hot, s.Cold, s.Weight = c.hot.count, c.cold.count, c.weight()
	return s
}

// Get returns the value of key and marks it as referenced.
func (c *Cache[V]) Get(key uint64) (value V, ok bool) {
	e := c.entries[key]
	if e == nil {
		c.stats.Misses++
		return value, false
	}
	c.stats.Hits++
	e.referenced = true
	c.noteReuse()
	return e.value, true
}

// Put stores or reweighs an entry, and reports whether the cache now holds it.
// One that is heavier than the whole cache is removed instead.
func (c *Cache[V]) Put(key uint64, value V, weight int64) bool {
	e := c.entries[key]
	c.Remove(key)
	if weight > c.capacity {
		return false
	}
	switch {
	case e != nil:
		c.makeRoom(weight)
	case c.history.contains(key):
		c.stats.GhostHits++
		c.noteReuse()
		c.makeRoom(weight)
		e = &entry[V]{key: key, hot: true}
	default:
		// While there is room a newcomer starts hot, so that the first pass
		// of a loop stays.
		hasRoom := c.weight()+weight <= c.capacity
		c.makeRoom(weight)
		e = &entry[V]{key: key, hot: hasRoom && c.hot.weight+weight <= c.hotTarget()}
	}
	e.value, e.weight = value, weight
	c.entries[key] = e
	c.ringOf(e).push(e)
	c.trimHot()
	return true
}

// Remove drops key without calling onEvict or noting it in the history.
func (c *Cache[V]) Remove(key uint64) {
	if e := c.entries[key]; e != nil {
		c.ringOf(e).remove(e)
		delete(c.entries, key)
	}
}

func (c *Cache[V]) weight() int64    { return c.hot.weight + c.cold.weight }
func (c *Cache[V]) hotTarget() int64 { return c.capacity - int64(c.coldTarget) }

func (c *Cache[V]) ringOf(e *entry[V]) *ring[V] {
	if e.hot {
		return &c.hot
	}
	return &c.cold
}

// makeRoom runs the cold hand: it promotes referenced entries and evicts the
// others.
func (c *Cache[V]) makeRoom(weight int64) {
	for c.weight()+weight > c.capacity && len(c.entries) > 0 {
		if c.cold.count == 0 {
			c.demoteOne()
		}
		c.stats.HandSteps++
		e := c.cold.hand
		c.cold.remove(e)
		if e.referenced {
			e.referenced, e.hot = false, true
			c.hot.push(e)
			c.trimHot()
			continue
		}
		delete(c.entries, e.key)
		if full := c.history.add(e.key, len(c.entries)+1); full {
			c.switchHistory()
		}
		if c.onEvict != nil {
			c.onEvict(e.value)
		}
	}
}

func (c *Cache[V]) trimHot() {
	for c.hot.weight > c.hotTarget() && c.hot.count > 0 {
		c.demoteOne()
	}
}

// demoteOne runs the hot hand until it finds an unreferenced entry.
func (c *Cache[V]) demoteOne() {
	for c.stats.HandSteps++; c.hot.hand.referenced; c.stats.HandSteps++ {
		c.hot.hand.referenced = false
		c.hot.hand = c.hot.hand.next
	}
	e := c.hot.hand
	c.hot.remove(e)
	e.hot = false
	c.cold.push(e)
}

// noteReuse handles a hit or a ghost hit: short reuse distances favour the
// cold ring (the paper's UpdateHistory and AdaptSmallIRR).
func (c *Cache[V]) noteReuse() {
	// One pass over the hot ring must clear both tables, or the rest of a loop
	// comes back as ghosts. The paper's half falls just short of that.
	c.recentHits++
	if c.recentHits > max(c.hot.count/3, 1) {
		c.switchHistory()
	}
	c.setColdTarget(c.coldTarget + c.meanWeight()*max(c.coldTarget/float64(c.hotTarget()+1), 1))
}

// switchHistory forgets the older table: keys that did not return in time
// favour the hot ring (SwitchHashTable and AdaptLargeIRR).
func (c *Cache[V]) switchHistory() {
	c.history.switchTables()
	c.recentHits = 0
	c.setColdTarget(c.coldTarget - c.meanWeight()*max(float64(c.hotTarget())/c.coldTarget, 1))
}

func (c *Cache[V]) meanWeight() float64 { return float64(c.weight()) / float64(max(len(c.entries), 1)) }

func (c *Cache[V]) setColdTarget(target float64) {
	capacity := float64(c.capacity)
	c.coldTarget = max(min(target, maxColdShare*capacity), minColdShare*capacity, 1)
}

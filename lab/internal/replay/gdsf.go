package replay

import (
	"cmp"

	"github.com/google/btree"
)

// gdsf is Greedy-Dual-Size-Frequency (Cherkasova, 1998), with every miss at the
// same cost. It evicts the least of requests ÷ weight, plus the last victim's
// priority at the object's latest request. In entries it is LFUDA.
type gdsf struct {
	capacity, used int64
	inflation      float64
	requests       int
	entries        map[int32]gdsfEntry
	order          *btree.BTreeG[gdsfEntry]
}

type gdsfEntry struct {
	item
	priority float64
	last     int // ties go to the least recently used
}

func newGDSF(capacity int64) *gdsf {
	return &gdsf{capacity: capacity, entries: make(map[int32]gdsfEntry), order: btree.NewG(8, func(a, b gdsfEntry) bool {
		return cmp.Or(cmp.Compare(a.priority, b.priority), cmp.Compare(a.last, b.last)) < 0
	})}
}

func (c *gdsf) request(object int32, weight int64) bool {
	e, hit := c.entries[object]
	switch {
	case hit:
		c.order.Delete(e)
		e.hits++
	case weight > c.capacity:
		return false
	default:
		e.item = item{object: object, weight: weight}
		for c.used += weight; c.used > c.capacity; {
			victim, _ := c.order.DeleteMin()
			delete(c.entries, victim.object)
			c.used, c.inflation = c.used-victim.weight, victim.priority
		}
	}
	c.requests++
	e.priority, e.last = c.inflation+float64(1+e.hits)/float64(weight), c.requests
	c.entries[object] = e
	c.order.ReplaceOrInsert(e)
	return hit
}

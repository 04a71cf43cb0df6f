package replay

import (
	"container/list"

	"meshcache/cachestore/cush"
	"meshcache/counters"
	"meshcache/lab/internal/store"
)

// A cache serves one request, keeps the object if it can, and reports a hit.
type cache interface {
	request(object int32, weight int64) (hit bool)
}

// A handed cache counts the entries that its clock hands have examined.
type handed interface{ handSteps() uint64 }

// memoryIndex is the agent's memory tier.
type memoryIndex struct{ *cush.Cache[struct{}] }

func (c memoryIndex) request(object int32, weight int64) bool {
	_, hit := c.Get(uint64(object))
	if !hit {
		c.Put(uint64(object), struct{}{}, weight)
	}
	return hit
}

func (c memoryIndex) handSteps() uint64 { return c.Stats().HandSteps }

// diskIndex is the agent's disk tier.
type diskIndex struct{ *store.Store }

func (c diskIndex) request(object int32, weight int64) bool {
	return c.Request(object, weight, counters.Local)
}

// A clock is CLOCK, or SIEVE (Zhang and others). They differ only in where a
// newcomer goes: just behind the hand, or at the end of the queue.
type clock struct {
	sieve   bool
	free    int64
	limit   int64
	queue   list.List // of *clockEntry, oldest first
	hand    *list.Element
	entries map[int32]*clockEntry
	steps   uint64
}

type clockEntry struct {
	object     int32
	weight     int64
	referenced bool
}

func newClock(capacity int64, sieve bool) *clock {
	return &clock{sieve: sieve, free: capacity, limit: capacity, entries: make(map[int32]*clockEntry)}
}

func (c *clock) request(object int32, weight int64) bool {
	if e := c.entries[object]; e != nil {
		e.referenced = true
		return true
	}
	if weight > c.limit {
		return false
	}
	for c.free < weight {
		c.step()
	}
	e := &clockEntry{object: object, weight: weight}
	c.entries[object], c.free = e, c.free-weight
	if c.sieve || c.hand == nil {
		c.queue.PushBack(e)
	} else {
		c.queue.InsertBefore(e, c.hand)
	}
	return false
}

func (c *clock) step() {
	c.steps++
	at := c.hand
	if at == nil {
		at = c.queue.Front()
	}
	c.hand = at.Next()
	e := at.Value.(*clockEntry)
	if e.referenced {
		e.referenced = false
		return
	}
	c.queue.Remove(at)
	delete(c.entries, e.object)
	c.free += e.weight
}

func (c *clock) handSteps() uint64 { return c.steps }

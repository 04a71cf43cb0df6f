package replay

// tinyLFU is W-TinyLFU (Einziger, Friedman and Manes, 2017): an LRU window of 1%
// before a segmented LRU, which admits only what has been asked for more often
// than its victim. The counts are exact here, where the paper has a sketch.
type tinyLFU struct {
	windowShare, mainShare       int64
	window, probation, protected queue
	counts                       map[int32]uint8
	sample                       int // requests counted, halved with the counts
}

func newTinyLFU(capacity int64) *tinyLFU {
	window := max(capacity/100, 1)
	return &tinyLFU{windowShare: window, mainShare: capacity - window, counts: make(map[int32]uint8)}
}

func (c *tinyLFU) request(object int32, weight int64) bool {
	c.count(object)
	if c.window.moveTo(&c.window, object) || c.protected.moveTo(&c.protected, object) {
		return true
	}
	if c.probation.moveTo(&c.protected, object) {
		for c.protected.weight > c.mainShare*4/5 {
			c.probation.push(c.protected.pop())
		}
		return true
	}
	for c.window.push(&item{object: object, weight: weight}); c.window.weight > c.windowShare; {
		c.admit(c.window.pop())
	}
	return false
}

func (c *tinyLFU) admit(candidate *item) {
	if candidate.weight > c.mainShare {
		return
	}
	for c.probation.weight+c.protected.weight+candidate.weight > c.mainShare {
		victims := &c.probation
		if victims.len() == 0 {
			victims = &c.protected
		}
		if c.counts[candidate.object] <= c.counts[victims.oldest().object] {
			return
		}
		victims.pop()
	}
	c.probation.push(candidate)
}

// count stops at 15, and halves every count at ten requests for each object held.
func (c *tinyLFU) count(object int32) {
	c.counts[object] = min(c.counts[object]+1, 15)
	c.sample++
	if c.sample <= 10*(c.window.len()+c.probation.len()+c.protected.len()) {
		return
	}
	c.sample /= 2
	for object, n := range c.counts {
		c.counts[object] = n / 2
		if n < 2 {
			delete(c.counts, object)
		}
	}
}

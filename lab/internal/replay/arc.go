package replay

// arc is the Adaptive Replacement Cache (Megiddo and Modha, 2003), with weights
// in place of its counts. Objects asked for once and more than once have an LRU
// queue each, and a ghost that returns wins room for the queue that it left.
type arc struct {
	capacity              int64
	target                float64 // weight of once
	once, often           queue   // the paper's T1 and T2
	onceGhost, oftenGhost queue   // B1 and B2
}

func (c *arc) request(object int32, weight int64) bool {
	if c.once.moveTo(&c.often, object) || c.often.moveTo(&c.often, object) {
		return true
	}
	if weight > c.capacity {
		return false
	}
	b1, b2 := float64(c.onceGhost.weight), float64(c.oftenGhost.weight)
	to, wasOften := &c.often, false
	switch {
	case c.onceGhost.take(object) != nil:
		c.target = min(c.target+float64(weight)*max(b2/b1, 1), float64(c.capacity))
	case c.oftenGhost.take(object) != nil:
		c.target, wasOften = max(c.target-float64(weight)*max(b1/b2, 1), 0), true
	default:
		to = &c.once
		c.forget(weight)
	}
	for c.once.weight+c.often.weight+weight > c.capacity {
		t1 := float64(c.once.weight)
		if c.often.len() == 0 || t1 > 0 && (t1 > c.target || wasOften && t1 == c.target) {
			c.onceGhost.push(c.once.pop())
		} else {
			c.oftenGhost.push(c.often.pop())
		}
	}
	to.push(&item{object: object, weight: weight})
	return false
}

// forget makes room for a newcomer among all that the cache knows of.
func (c *arc) forget(weight int64) {
	for c.once.weight+c.onceGhost.weight+weight > c.capacity {
		if c.onceGhost.len() > 0 {
			c.onceGhost.pop()
		} else {
			c.once.pop()
		}
	}
	for c.once.weight+c.onceGhost.weight+c.often.weight+c.oftenGhost.weight+weight > 2*c.capacity && c.oftenGhost.len() > 0 {
		c.oftenGhost.pop()
	}
}

package replay

import "cmp"

// s3FIFO is S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, 2023). Newcomers wait in
// a small queue. One that is hit there, or returns as a ghost, joins the main
// queue, where each hit, up to three, earns another round.
type s3FIFO struct {
	capacity            int64
	small, main, ghosts queue
}

func (c *s3FIFO) request(object int32, weight int64) bool {
	if it := cmp.Or(c.small.find(object), c.main.find(object)); it != nil {
		it.hits = min(it.hits+1, 3)
		return true
	}
	if weight > c.capacity {
		return false
	}
	to := &c.small
	if c.ghosts.take(object) != nil {
		to = &c.main
	}
	for c.small.weight+c.main.weight+weight > c.capacity {
		c.step()
	}
	to.push(&item{object: object, weight: weight})
	return false
}

// step evicts or moves the oldest item of one queue.
func (c *s3FIFO) step() {
	smallShare := max(c.capacity/10, 1)
	if c.small.weight < smallShare && c.main.len() > 0 {
		if it := c.main.pop(); it.hits > 0 {
			it.hits--
			c.main.push(it)
		}
		return
	}
	it := c.small.pop()
	if it.hits > 0 {
		it.hits = 0
		c.main.push(it)
		return
	}
	for c.ghosts.push(it); c.ghosts.weight > c.capacity-smallShare; {
		c.ghosts.pop()
	}
}

package venue

import (
	"math"
	"slices"
)

// A flow is a download under way.
type flow struct {
	download
	channels   []int32
	left, rate float64 // bytes, and bytes a second
}

// A network shares channels among flows, max-min fairly.
type network struct {
	channels []channel
	flows    []*flow
	busy     []*channel
}

type channel struct {
	capacity float64

	// Used only while rates are worked out.
	flows   []*flow
	spare   float64
	waiting int     // flows without a rate yet
	share   float64 // spare/waiting at the start of the round; it can only have grown
}

func (n *network) addChannel(capacity float64) int32 {
	n.channels = append(n.channels, channel{capacity: capacity})
	return int32(len(n.channels) - 1)
}

// share sets every rate by progressive filling, and returns the time until the
// first flow ends.
func (n *network) share() (soonest float64) {
	for _, f := range n.flows {
		f.rate = 0
		for _, i := range f.channels {
			c := &n.channels[i]
			if c.waiting == 0 {
				c.flows, c.spare, n.busy = c.flows[:0], c.capacity, append(n.busy, c)
			}
			c.flows = append(c.flows, f)
			c.waiting++
		}
	}
	soonest = math.Inf(1)
	for len(n.busy) > 0 {
		// A channel that is the tightest for all of its flows is a bottleneck
		// whatever the others do, so each round settles many at once.
		n.busy = slices.DeleteFunc(n.busy, func(c *channel) bool {
			c.share = c.spare / float64(c.waiting)
			return c.waiting == 0
		})
		for _, c := range n.busy {
			if c.waiting > 0 && c.share == c.spare/float64(c.waiting) && n.tightest(c) {
				soonest = min(soonest, n.settle(c))
			}
		}
	}
	return soonest
}

func (n *network) tightest(c *channel) bool {
	for _, f := range c.flows {
		if f.rate == 0 && slices.ContainsFunc(f.channels, func(i int32) bool { return n.channels[i].share < c.share }) {
			return false
		}
	}
	return true
}

func (n *network) settle(c *channel) (soonest float64) {
	least := math.Inf(1)
	for _, f := range c.flows {
		if f.rate > 0 {
			continue
		}
		f.rate, least = c.share, min(least, f.left)
		for _, i := range f.channels {
			n.channels[i].spare -= f.rate
			n.channels[i].waiting--
		}
	}
	return least / c.share
}

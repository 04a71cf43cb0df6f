package tastes

import (
	"math"
	"math/rand/v2"
	"slices"
)

// A point is a taste: for each category, from 0 to whole. They are integers
// because most APs have no floating-point unit.
type point []int16

const (
	whole     = 1 << 10
	maxRounds = 30
	attempts  = 3
)

// distance is squared.
func distance(a, b point) (sum int32) {
	for i := range a {
		d := int32(a[i] - b[i])
		sum += d * d
	}
	return sum
}

type clustering struct {
	of      []int // each point's cluster
	k       int
	squared int64 // error
}

// cluster is k-means, the best of a few starts. It finds fewer than k clusters
// if there are fewer distinct points.
func cluster(points []point, k int, random *rand.Rand) clustering {
	best := clustering{squared: math.MaxInt64}
	for range attempts {
		centres := spreadCentres(points, k, random)
		c := clustering{of: make([]int, len(points)), k: len(centres)}
		c.assign(points, centres)
		for range maxRounds {
			if c.recentre(points, centres); !c.assign(points, centres) {
				break
			}
		}
		if c.squared < best.squared {
			best = c
		}
	}
	return best
}

// spreadCentres is the seeding of k-means++ (Arthur and Vassilvitskii).
func spreadCentres(points []point, k int, random *rand.Rand) (centres []point) {
	nearest := slices.Repeat([]int32{math.MaxInt32}, len(points))
	for next := random.IntN(len(points)); ; {
		centres = append(centres, slices.Clone(points[next]))
		var total int64
		for i, p := range points {
			nearest[i] = min(nearest[i], distance(p, points[next]))
			total += int64(nearest[i])
		}
		if len(centres) == k || total == 0 {
			return centres
		}
		draw := random.Int64N(total)
		for next = 0; draw >= int64(nearest[next]); next++ {
			draw -= int64(nearest[next])
		}
	}
}

func (c *clustering) assign(points, centres []point) (moved bool) {
	c.squared = 0
	for i, p := range points {
		nearest, least := 0, int32(math.MaxInt32)
		for j, centre := range centres {
			if d := distance(p, centre); d < least {
				nearest, least = j, d
			}
		}
		moved = moved || c.of[i] != nearest
		c.of[i] = nearest
		c.squared += int64(least)
	}
	return moved
}

func (c *clustering) recentre(points, centres []point) {
	for j, centre := range centres {
		var sums [MaxCategories]int64
		var members int64
		for i, p := range points {
			if c.of[i] == j {
				members++
				for d, v := range p {
					sums[d] += int64(v)
				}
			}
		}
		for d := 0; d < len(centre) && members > 0; d++ {
			centre[d] = int16(sums[d] / members)
		}
	}
}

// clusterAtElbow chooses the k whose error lies furthest below the straight line
// from that of one cluster to that of MaxGroups.
func clusterAtElbow(points []point, random *rand.Rand) clustering {
	var tries []clustering
	for k := 1; k <= MaxGroups; k++ {
		tries = append(tries, cluster(points, k, random))
	}
	fall := tries[0].squared - tries[MaxGroups-1].squared
	var best clustering
	lowest := int64(math.MaxInt64)
	for i, c := range tries {
		if height := c.squared*(MaxGroups-1) + int64(i)*fall; height < lowest {
			best, lowest = c, height
		}
	}
	return best
}

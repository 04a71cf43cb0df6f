package counters

import (
	"math"
	"math/bits"
)

// ghosts remember the heat of evicted objects. Without them a newcomer starts
// from nothing each time, and never overtakes what happened to come first. The
// table is direct-mapped: it forgets by collision, and when it grows.
type ghosts []ghost

type ghost struct {
	fingerprint uint16 // 0 for none
	// level is the logarithm of the heat plus the cache's age. It wraps after
	// 1024 half-lives.
	level   uint16
	visitor visitorTag
}

const levelsPerOctave = 64

// mix is the finaliser of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func locate(key uint64, cells int) (cell int, fingerprint uint16) {
	hash := mix(key)
	return int(hash >> 16 & uint64(cells-1)), max(uint16(hash), 1)
}

// tableSize is a power of two, with several cells for each object held.
func tableSize(held int) int {
	const perObject, least, most = 8, 1 << 10, 1 << 20
	return 1 << bits.Len(uint(min(max(perObject*held, least), most)-1))
}

func ageLevel(age uint64) uint16 { return uint16(age / (octave / levelsPerOctave)) }

func (g *ghosts) remember(id uint64, heat float64, visitor visitorTag, age uint64, held int) {
	if size := tableSize(held); len(*g) < size {
		*g = make(ghosts, size)
	}
	if heat > minHeat {
		i, fingerprint := locate(id, len(*g))
		(*g)[i] = ghost{fingerprint, ageLevel(age) + uint16(int(math.Round(levelsPerOctave*math.Log2(heat)))), visitor}
	}
}

// recall returns the present heat of an evicted object, or 0, and forgets it.
func (g ghosts) recall(id, age uint64) (heat float64, last visitorTag) {
	if len(g) == 0 {
		return 0, 0
	}
	i, fingerprint := locate(id, len(g))
	if g[i].fingerprint != fingerprint {
		return 0, 0
	}
	heat, last = math.Exp2(float64(int16(g[i].level-ageLevel(age)))/levelsPerOctave), g[i].visitor
	if g[i] = (ghost{}); heat > maxHeat {
		return 0, 0 // so old that the level has wrapped
	}
	return heat, last
}

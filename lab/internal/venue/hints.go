package venue

import (
	"math"
	"math/rand/v2"
	"slices"
)

// hints are what the nodes believe about each other's contents: late, and with
// false positives, which stay the same for an object.
type hints struct {
	delay    float64
	holders  [][]int32 // of each object
	phantoms [][]int32 // of each object: nodes whose hints always claim it
	pending  []change  // in order of time
}

type change struct {
	due          float64
	node, object int32
	held         bool
}

// drawPhantoms picks each pair of object and node with the given probability.
func drawPhantoms(objects, nodes int, probability float64, random *rand.Rand) [][]int32 {
	phantoms := make([][]int32, objects)
	if probability == 0 {
		return phantoms
	}
	skip := func() float64 { return math.Floor(random.ExpFloat64() / -math.Log1p(-probability)) }
	for pair := skip(); pair < float64(objects)*float64(nodes); pair += 1 + skip() {
		object := int64(pair) / int64(nodes)
		phantoms[object] = append(phantoms[object], int32(int64(pair)%int64(nodes)))
	}
	return phantoms
}

func (h *hints) announce(now float64, node, object int32, held bool) {
	h.pending = append(h.pending, change{now + h.delay, node, object, held})
}

func (h *hints) catchUp(now float64) {
	for ; len(h.pending) > 0 && h.pending[0].due <= now; h.pending = h.pending[1:] {
		c := h.pending[0]
		if c.held {
			h.holders[c.object] = append(h.holders[c.object], c.node)
		} else {
			h.holders[c.object] = slices.DeleteFunc(h.holders[c.object], func(node int32) bool { return node == c.node })
		}
	}
}

// others calls visit for each node but the asker that seems to hold the object.
func (h *hints) others(asker, object int32, visit func(node int32)) {
	for _, node := range h.holders[object] {
		if node != asker {
			visit(node)
		}
	}
	for _, node := range h.phantoms[object] {
		if node != asker && !slices.Contains(h.holders[object], node) {
			visit(node)
		}
	}
}

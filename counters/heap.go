package counters

// container/heap would box every index that it moves; these do not allocate.

type heapOrder interface {
	less(i, j int) bool
	swap(i, j int)
}

func siftUp[H heapOrder](h H, i int) {
	for parent := (i - 1) / 2; i > 0 && h.less(i, parent); i, parent = parent, (parent-1)/2 {
		h.swap(i, parent)
	}
}

func siftDown[H heapOrder](h H, i, length int) {
	for child := 2*i + 1; child < length; i, child = child, 2*child+1 {
		if child+1 < length && h.less(child+1, child) {
			child++
		}
		if !h.less(child, i) {
			return
		}
		h.swap(i, child)
	}
}

func (r *Ranking) worth(s *slot) uint64 { return r.policy.worth(s.Usage) + uint64(s.merit) }

func (r *Ranking) less(i, j int) bool {
	a, b := &r.slots[r.heap[i]], &r.slots[r.heap[j]]
	if worthA, worthB := r.worth(a), r.worth(b); worthA != worthB {
		return worthA < worthB
	}
	return a.Last < b.Last
}

func (r *Ranking) swap(i, j int) {
	r.heap[i], r.heap[j] = r.heap[j], r.heap[i]
	r.slots[r.heap[i]].position, r.slots[r.heap[j]].position = int32(i), int32(j)
}

func (r *Ranking) up(i int)   { siftUp(r, i) }
func (r *Ranking) down(i int) { siftDown(r, i, len(r.heap)) }
func (r *Ranking) fix(i int)  { r.up(i); r.down(i) }

// A frontier is a heap of positions in a ranking's heap.
type frontier struct {
	ranking   *Ranking
	positions []int
}

func (f *frontier) less(i, j int) bool { return f.ranking.less(f.positions[i], f.positions[j]) }
func (f *frontier) swap(i, j int)      { f.positions[i], f.positions[j] = f.positions[j], f.positions[i] }

func (f *frontier) push(position int) {
	f.positions = append(f.positions, position)
	siftUp(f, len(f.positions)-1)
}

func (f *frontier) pop() int {
	first, last := f.positions[0], len(f.positions)-1
	f.swap(0, last)
	f.positions = f.positions[:last]
	siftDown(f, 0, last)
	return first
}

package counters

import "hash/maphash"

// An index finds an object's slot by linear probing. The ids stay in the slots,
// so it takes a quarter of a map's memory.
type index struct {
	seed  maphash.Seed // visitors choose the URLs, and so the ids
	cells []int32      // slot + 1, or 0; a power of two, at most 3/4 full
}

func newIndex() index { return index{maphash.MakeSeed(), make([]int32, 16)} }

func (x *index) home(id uint64) int {
	return int(maphash.Comparable(x.seed, id) & uint64(len(x.cells)-1))
}

// probe returns the cell that id has, or would get.
func (x *index) probe(slots []slot, id uint64) int {
	cell := x.home(id)
	for x.cells[cell] != 0 && slots[x.cells[cell]-1].id != id {
		cell = (cell + 1) & (len(x.cells) - 1)
	}
	return cell
}

func (x *index) find(slots []slot, id uint64) (int32, bool) {
	i := x.cells[x.probe(slots, id)] - 1
	return i, i >= 0
}

func (x *index) move(slots []slot, id uint64, to int32) { x.cells[x.probe(slots, id)] = to + 1 }

// add enters the last of the slots.
func (x *index) add(slots []slot) {
	first := len(slots) - 1
	if 4*len(slots) > 3*len(x.cells) {
		x.cells, first = make([]int32, 2*len(x.cells)), 0
	}
	for i := first; i < len(slots); i++ {
		x.move(slots, slots[i].id, int32(i))
	}
}

// remove closes the gap with each later entry whose probe would cross it.
func (x *index) remove(slots []slot, id uint64) {
	mask, gap := len(x.cells)-1, x.probe(slots, id)
	for cell := (gap + 1) & mask; x.cells[cell] != 0; cell = (cell + 1) & mask {
		if home := x.home(slots[x.cells[cell]-1].id); (cell-home)&mask >= (cell-gap)&mask {
			x.cells[gap], gap = x.cells[cell], cell
		}
	}
	x.cells[gap] = 0
}

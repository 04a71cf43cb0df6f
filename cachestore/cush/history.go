package cush

// A history remembers recently evicted keys in two direct-mapped tables of
// fingerprints. A collision overwrites, so it may forget; it wrongly remembers
// about one key in 65,000.
type history struct {
	current, previous []uint16
	added             int // to current
}

// slotsPerKey keeps a table half empty, which makes overwrites rare enough.
const slotsPerKey = 2

// locate mixes key with the finaliser of SplitMix64. Zero marks an empty slot.
func locate(key uint64, slots int) (slot int, fingerprint uint16) {
	key = (key ^ key>>30) * 0xbf58476d1ce4e5b9
	key = (key ^ key>>27) * 0x94d049bb133111eb
	key ^= key >> 31
	return int(key >> 32 * uint64(slots) >> 32), max(uint16(key), 1)
}

func holds(table []uint16, key uint64) bool {
	slot, fingerprint := locate(key, len(table))
	return len(table) > 0 && table[slot] == fingerprint
}

func (h *history) contains(key uint64) bool { return holds(h.current, key) || holds(h.previous, key) }

// add notes key, and reports whether the current table is now full. A table is
// sized when its first key arrives, for as many keys as the cache then holds.
func (h *history) add(key uint64, cached int) (full bool) {
	if h.added == 0 {
		h.current = append(h.current[:0], make([]uint16, slotsPerKey*cached)...)
	}
	slot, fingerprint := locate(key, len(h.current))
	h.current[slot] = fingerprint
	h.added++
	return h.added*slotsPerKey >= len(h.current)
}

func (h *history) switchTables() {
	h.current, h.previous, h.added = h.previous[:0], h.current, 0
}

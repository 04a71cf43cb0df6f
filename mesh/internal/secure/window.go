package secure

const windowSize = 1024

// A window admits each counter once, in any order within windowSize of the
// highest so far.
type window struct {
	next uint64 // one past the highest admitted
	seen [windowSize / 32]uint32
}

func (w *window) admit(n uint64) bool {
	switch {
	case n >= w.next && n-w.next >= windowSize:
		*w = window{next: n + 1}
	case n >= w.next:
		for ; w.next <= n; w.next++ {
			w.seen[w.next%windowSize/32] &^= 1 << (w.next % 32)
		}
	case w.next-n > windowSize:
		return false
	}
	word, bit := &w.seen[n%windowSize/32], uint32(1)<<(n%32)
	fresh := *word&bit == 0
	*word |= bit
	return fresh
}

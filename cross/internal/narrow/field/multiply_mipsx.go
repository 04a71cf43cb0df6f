//go:build mips || mipsle

package field

// limbs is the library's Element: a number in base 2⁵¹, with digits below 2⁵².
type limbs struct{ l0, l1, l2, l3, l4 uint64 }

// narrowMultiply sets v = x × y. Any of them may be the same.
//
//go:noescape
func narrowMultiply(v, x, y *limbs)

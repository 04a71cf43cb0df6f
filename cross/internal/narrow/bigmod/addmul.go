package bigmod

// narrowAddMul adds x × y to z, and returns the carry. Each word must hold 32 bits
// at most; a product and two more words then always fit in 64.
func narrowAddMul(z, x []uint, y uint) (carry uint) {
	x = x[:len(z)]
	for i := range z {
		sum := uint64(x[i])*uint64(y) + uint64(z[i]) + uint64(carry)
		z[i], carry = uint(uint32(sum)), uint(sum>>32)
	}
	return carry
}

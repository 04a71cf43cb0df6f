//go:build mips || mipsle

package chacha20

// narrowBlocks XORs whole blocks with the key stream, and advances the counter.
func narrowBlocks(dst, src []byte, key *[8]uint32, counter *uint32, nonce *[3]uint32) {
	if len(dst) != len(src) || len(src)%64 != 0 {
		panic("chacha20: the lengths are not equal and of whole blocks")
	}
	if len(src) == 0 {
		return
	}
	state := [16]uint32{0x61707865, 0x3320646e, 0x79622d32, 0x6b206574, 12: *counter} // section 2.3
	copy(state[4:], key[:])
	copy(state[13:], nonce[:])
	xorBlocks(&dst[0], &src[0], len(src)/64, &state)
	*counter = state[12]
}

//go:noescape
func xorBlocks(dst, src *byte, blocks int, state *[16]uint32)

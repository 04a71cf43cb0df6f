package poly1305

import "encoding/binary"

// narrowBlocks makes h = (h + block) × r modulo 2¹³⁰ − 5 for each whole block of
// 16 bytes, and returns the bytes that are left. r must be clamped. Before and
// after, h is below 5 × 2¹²⁸, and so below twice the modulus.
func narrowBlocks(h *[3]uint64, r *[2]uint64, msg []byte) (rest []byte) {
	h0, h1, h2, h3, h4 := uint32(h[0]), uint32(h[0]>>32), uint32(h[1]), uint32(h[1]>>32), uint32(h[2])
	r0, r1, r2, r3 := uint32(r[0]), uint32(r[0]>>32), uint32(r[1]), uint32(r[1]>>32)
	// 2¹²⁸ is 5/4 by this modulus, and clamping makes these three multiples of 4.
	// So a product that reaches past four limbs comes round with s in place of r.
	s1, s2, s3 := r1+r1>>2, r2+r2>>2, r3+r3>>2

	for ; len(msg) >= 16; msg = msg[16:] {
		t := uint64(h0) + uint64(binary.LittleEndian.Uint32(msg[0:4]))
		h0, t = uint32(t), t>>32+uint64(h1)+uint64(binary.LittleEndian.Uint32(msg[4:8]))
		h1, t = uint32(t), t>>32+uint64(h2)+uint64(binary.LittleEndian.Uint32(msg[8:12]))
		h2, t = uint32(t), t>>32+uint64(h3)+uint64(binary.LittleEndian.Uint32(msg[12:16]))
		h3, h4 = uint32(t), uint32(t>>32)+h4+1

		// Each r is below 2²⁸ and h4 is at most 6, so no sum overflows.
		d0 := wide(h0, r0) + wide(h1, s3) + wide(h2, s2) + wide(h3, s1)
		d1 := wide(h0, r1) + wide(h1, r0) + wide(h2, s3) + wide(h3, s2) + uint64(h4*s1) + d0>>32
		d2 := wide(h0, r2) + wide(h1, r1) + wide(h2, r0) + wide(h3, s3) + uint64(h4*s2) + d1>>32
		d3 := wide(h0, r3) + wide(h1, r2) + wide(h2, r1) + wide(h3, r0) + uint64(h4*s3) + d2>>32
		d4 := h4*r0 + uint32(d3>>32) // below 10.25 × 2²⁸

		// What lies past 130 bits comes round five times.
		t = uint64(uint32(d0)) + uint64(d4>>2*5)
		h0, t = uint32(t), t>>32+uint64(uint32(d1))
		h1, t = uint32(t), t>>32+uint64(uint32(d2))
		h2, t = uint32(t), t>>32+uint64(uint32(d3))
		h3, h4 = uint32(t), uint32(t>>32)+d4&3
	}
	h[0], h[1], h[2] = uint64(h1)<<32|uint64(h0), uint64(h3)<<32|uint64(h2), uint64(h4)
	return msg
}

func wide(a, b uint32) uint64 { return uint64(a) * uint64(b) }

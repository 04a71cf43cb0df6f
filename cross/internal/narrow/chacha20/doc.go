// Package chacha20 has the block function of RFC 8439 for MIPS32r2, whose rotate
// instruction Go's compiler does not use. On ARM it does, and needs no help.
package chacha20

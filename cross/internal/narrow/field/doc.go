// Package field has X25519's multiplication modulo 2²⁵⁵ − 19, on ten limbs of 26
// and 25 bits in turn, as in Bernstein's work on Curve25519. It uses the
// multiply-add of MIPS32, which Go's compiler does not; in plain Go it gains little.
package field

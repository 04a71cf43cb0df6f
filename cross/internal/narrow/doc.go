// Package narrow has the inner loops of cryptography for 32-bit processors, on
// which Go's own spend most of their time imitating 64-bit arithmetic.
//
// Nothing imports them. When cross builds a package for such a processor, it adds
// each folder's files to the library package of the same name, and has one
// function there call them. Framing, padding and every check stay the library's.
//
// No branch and no address in them depends on a secret.
package narrow

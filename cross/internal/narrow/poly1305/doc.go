// Package poly1305 has the loop of RFC 8439, section 2.5, on 32-bit limbs.
package poly1305

// Package bigmod has the inner loop of ECDSA's inversion and of RSA.
package bigmod

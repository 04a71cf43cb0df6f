// Package control is the protocol between the host and a guest: one request a
// connection, as a line of JSON.
package control

import (
	"io"
	"net"
)

// Port is where the guest listens.
const Port = 7000

// A Request runs a script, or else joins the connection to an address.
type Request struct {
	Namespace string // empty for the first one
	Script    string
	Dial      string
}

// A Result answers a script.
type Result struct {
	Output string
	Error  string
}

// Splice copies both ways until either ends, and closes both. Bytes for b come
// from fromA, which may have read ahead.
func Splice(a net.Conn, fromA io.Reader, b net.Conn) {
	go func() {
		_, _ = io.Copy(b, fromA)
		b.Close()
	}()
	_, _ = io.Copy(a, b)
	a.Close()
}

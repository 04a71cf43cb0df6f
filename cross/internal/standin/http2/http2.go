// Package http2 stands in for golang.org/x/net/http2.
//
// goproxy links that second HTTP/2 server for tunnels that it breaks into. The
// proxy never hands it a tunnel, and serves the venue's sites with net/http's.
package http2

import (
	"context"
	"net"
	"net/http"
)

// ClientPreface is that of RFC 9113.
const ClientPreface = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

//nolint:revive // these are only what goproxy needs in order to compile
type (
	Server        struct{}
	ServeConnOpts struct {
		Context context.Context
		Handler http.Handler
	}
)

// ServeConn hangs up.
func (*Server) ServeConn(conn net.Conn, _ *ServeConnOpts) { _ = conn.Close() }

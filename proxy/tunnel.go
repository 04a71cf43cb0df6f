package proxy

import (
	"context"
	"io"
	"net"
	"net/http"
	"strconv"
	"sync"

	"meshcache/proxy/internal/buffer"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/message"
)

var errConnectPort = &message.Refusal{Status: http.StatusForbidden, Reason: "CONNECT is only allowed to port 443"}

// connect opens a tunnel, or serves a venue site within it.
func (x *exchange) connect() {
	p := x.proxy
	c, isSocket := x.out.(*front.Conn)
	host, port, err := net.SplitHostPort(x.request.Target)
	x.verdict = verdict{outcome: Pass, forward: "method", reason: reasonTunnel}
	if err != nil || port != strconv.Itoa(httpsPort) || !isSocket || x.original.IsValid() || x.body != nil {
		x.refuse(errConnectPort)
		return
	}
	if x.settings.siteOf(normalHost(host)) != nil {
		x.establish(c)
		p.serveTLS(c, x.request.Target)
		return
	}
	far, failure := x.settings.origin.Dial(x.out.Context(), x.request.Target, x.trusted)
	if failure != nil {
		x.fail(failure)
		return
	}
	x.establish(c)
	x.sent[fill.Origin] = p.join(c, far, nil)
}

func (x *exchange) establish(c *front.Conn) {
	x.status = http.StatusOK
	x.proxy.tally.count(Pass)
	c.Establish(x.appendStatus(nil))
}

// spliceTo joins a client to an address, and resets it if that fails.
func (p *Proxy) spliceTo(c *front.Conn, address string, early []byte) {
	far, failure := p.settings.Load().origin.Dial(p.ctx, address, c.Client.IsLoopback())
	switch {
	case failure != nil:
		p.log.Debug("cannot pass a connection on", "error", failure)
		_ = c.TCP().SetLinger(0)
	case far.RemoteAddr().String() == c.TCP().LocalAddr().String():
		_ = far.Close() // it has come back here
	default:
		p.splice(c, far, early)
	}
}

// splice is join for a connection that carries no request to count it under.
func (p *Proxy) splice(c *front.Conn, far *net.TCPConn, early []byte) {
	p.tally.count(Pass)
	var sent [sources]int64
	sent[fill.Origin] = p.join(c, far, early)
	p.tally.add(&verdict{outcome: Pass, reason: reasonTunnel}, &sent)
}

// join copies both ways until both have ended, and returns the bytes that the
// client got. early is what has been read from the client's socket already.
func (p *Proxy) join(c *front.Conn, far *net.TCPConn, early []byte) int64 {
	near, buffered := c.Hijack()
	defer far.Close()
	defer context.AfterFunc(p.ctx, func() { _ = far.Close() })()
	var upward sync.WaitGroup
	defer upward.Wait()
	upward.Go(func() {
		_, _ = (&net.Buffers{early, buffered}).WriteTo(far) // a failure shows in what follows
		forwardHalf(far, near, near)
	})
	return forwardHalf(near, far, p.uplink.Count(far))
}

// forwardHalf passes on a clean end as one, and an error as a reset.
func forwardHalf(to, from *net.TCPConn, bytes io.Reader) int64 {
	n, err := buffer.Copy(to, bytes)
	if err == nil {
		_ = to.CloseWrite()
		return n
	}
	for _, conn := range [...]*net.TCPConn{to, from} {
		_ = conn.SetLinger(0)
		_ = conn.Close()
	}
	return n
}

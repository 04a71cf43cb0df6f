package proxy

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"os"
	"sync"
	"time"

	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
)

const (
	// serverFirstAfter is how long a client may be silent before it is assumed to
	// be waiting for the server, as in SSH or SMTP.
	serverFirstAfter = 300 * time.Millisecond
	upstreamIdle     = time.Minute
	// roomPatience outlasts that of package managers.
	roomPatience = 5 * time.Minute
)

var errDirect = &message.Refusal{
	Status: http.StatusBadRequest,
	Reason: "this port only takes intercepted traffic; an explicit proxy is at the address in option listen",
}

// ServeExplicit serves clients that are set to use a proxy, until l is closed.
func (p *Proxy) ServeExplicit(l net.Listener) {
	p.front.Serve(l, func(c *front.Conn) { p.serveConn(c, netip.AddrPort{}) }, nil)
}

// ServeIntercepted serves connections that the firewall has redirected to l,
// until l is closed.
func (p *Proxy) ServeIntercepted(l net.Listener) {
	p.front.Serve(l, func(c *front.Conn) {
		switch dialled, redirected := c.OriginalDestination(); {
		case !redirected:
			c.Refuse(errDirect)
		case dialled.Port() == httpsPort:
			p.serveTLS(c, dialledDestination(dialled, c.Client.IsLoopback()))
		default:
			p.sniff(c, dialled)
		}
	}, p.serveOverflow)
}

// serveOverflow passes on a connection that came past a limit. One for a mirror
// or a beacon has no server to go to, so it waits for room.
func (p *Proxy) serveOverflow(c *front.Conn) {
	dialled, redirected := c.OriginalDestination()
	s, to := p.settings.Load(), dialledDestination(dialled, c.Client.IsLoopback())
	switch {
	case !redirected:
	case dialled.Port() == httpsPort && s.hasMirrors():
		p.serveTLS(c, to)
	case dialled.Port() == httpsPort || !s.isBeacon(dialled.Addr(), func() context.Context { return p.ctx }):
		p.spliceTo(c, to, nil, reasonOverload)
	case p.awaitRoom(c):
		p.sniff(c, dialled)
	}
}

func (p *Proxy) awaitRoom(c *front.Conn) bool {
	ctx, cancel := context.WithTimeout(p.ctx, roomPatience)
	defer cancel()
	return c.AwaitRoom(ctx)
}

// ServeSites serves the venue's sites to clients that connect to l directly,
// until l is closed.
func (p *Proxy) ServeSites(l net.Listener) {
	p.front.Serve(l, func(c *front.Conn) { p.serveTLS(c, origin.Destination{}) }, nil)
}

func (p *Proxy) serveConn(c *front.Conn, dialled netip.AddrPort) {
	s := &session{client: c.Client, dialled: dialled, conn: c, upstream: &origin.Pool{Size: 1, Idle: upstreamIdle, Private: true}}
	defer s.upstream.Close()
	p.serveSession(s)
}

// serveSession refuses what it cannot read only if there is nowhere else to send it.
func (p *Proxy) serveSession(s *session) {
	c := s.conn
	refusal := c.Serve(func() { p.serveVisitor(s, &c.Request, c.Body(), c) })
	switch {
	case refusal == nil:
	case s.transparent():
		p.spliceTo(c, dialledDestination(s.dialled, c.Client.IsLoopback()), []byte(c.RawHead), reasonIrregular)
	default:
		c.Refuse(refusal)
	}
}

// sniff serves HTTP, and joins anything else to where it was going.
func (p *Proxy) sniff(c *front.Conn, dialled netip.AddrPort) {
	var far *net.TCPConn
	err := c.AwaitBytes(serverFirstAfter, nil)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		far, err = p.awaitEitherSide(c, dialled)
	}
	switch {
	case err == nil && c.SpeaksHTTP():
		if far != nil {
			_ = far.Close()
		}
		p.serveConn(c, dialled)
	case far != nil:
		p.splice(c, far, nil, reasonTunnel)
	case err == nil:
		p.spliceTo(c, dialledDestination(dialled, c.Client.IsLoopback()), nil, reasonTunnel)
	}
}

// awaitEitherSide connects to the destination, and returns when either side
// has spoken; with a nil error if that was the client. far may be nil.
func (p *Proxy) awaitEitherSide(c *front.Conn, dialled netip.AddrPort) (far *net.TCPConn, err error) {
	ctx, cancel := context.WithCancel(p.ctx)
	var listening sync.WaitGroup
	err = c.AwaitBytes(0, func() {
		listening.Go(func() {
			far, _ = p.settings.Load().origin.Dial(ctx, dialledDestination(dialled, c.Client.IsLoopback()), nil)
			if far != nil && front.AwaitData(ctx, far) {
				c.Interrupt()
			}
		})
	})
	cancel()
	listening.Wait()
	return far, err
}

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
)

// serverFirstAfter is how long a client may be silent before it is assumed to
// be waiting for the server, as in SSH or SMTP.
const serverFirstAfter = 300 * time.Millisecond

var errDirect = &message.Refusal{
	Status: http.StatusBadRequest,
	Reason: "this port only takes intercepted traffic; an explicit proxy is at the address in option listen",
}

// ServeExplicit serves clients that are set to use a proxy, until l is closed.
func (p *Proxy) ServeExplicit(l net.Listener) {
	p.front.Serve(l, func(c *front.Conn) { p.serveConn(c, netip.AddrPort{}) })
}

// ServeIntercepted serves connections that the firewall has redirected to l,
// until l is closed.
func (p *Proxy) ServeIntercepted(l net.Listener) {
	p.front.Serve(l, func(c *front.Conn) {
		switch original, redirected := c.OriginalDestination(); {
		case !redirected:
			c.Refuse(errDirect)
		case original.Port() == httpsPort:
			p.serveTLS(c, original.String())
		default:
			p.sniff(c, original)
		}
	})
}

// ServeSites serves the venue's sites to clients that connect to l directly,
// until l is closed.
func (p *Proxy) ServeSites(l net.Listener) {
	p.front.Serve(l, func(c *front.Conn) { p.serveTLS(c, "") })
}

// exchanges are reused, which keeps a hit nearly free of allocations.
var exchanges = sync.Pool{New: func() any { return new(exchange) }}

func (p *Proxy) serveConn(c *front.Conn, original netip.AddrPort) {
	c.Serve(func() {
		x := exchanges.Get().(*exchange)
		x.request, x.body, x.out, x.client, x.original = &c.Request, c.Body(), c, c.Client, original
		p.serve(x)
		*x = exchange{}
		exchanges.Put(x)
	})
}

// sniff serves HTTP, and joins anything else to where it was going.
func (p *Proxy) sniff(c *front.Conn, original netip.AddrPort) {
	var far *net.TCPConn
	err := c.AwaitBytes(serverFirstAfter, nil)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		far, err = p.awaitEitherSide(c, original)
	}
	switch {
	case err == nil && c.SpeaksHTTP():
		if far != nil {
			_ = far.Close()
		}
		p.serveConn(c, original)
	case far != nil:
		p.splice(c, far, nil)
	case err == nil:
		p.spliceTo(c, original.String(), nil)
	}
}

// awaitEitherSide connects to the destination, and returns when either side
// has spoken; with a nil error if that was the client. far may be nil.
func (p *Proxy) awaitEitherSide(c *front.Conn, original netip.AddrPort) (far *net.TCPConn, err error) {
	ctx, cancel := context.WithCancel(p.ctx)
	var listening sync.WaitGroup
	err = c.AwaitBytes(0, func() {
		listening.Go(func() {
			far, _ = p.settings.Load().origin.Dial(ctx, original.String(), c.Client.IsLoopback())
			if far != nil && front.AwaitData(ctx, far) {
				c.Interrupt()
			}
		})
	})
	cancel()
	listening.Wait()
	return far, err
}

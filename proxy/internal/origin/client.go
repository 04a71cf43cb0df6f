// Package origin is the way out to the web. It holds visitors to the
// destination rule, and tells a dead uplink from a slow origin.
package origin

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"
)

// A Client is safe for concurrent use.
type Client struct {
	guard  guard
	uplink *Uplink
	// A pooled connection is not checked again, so the pools are kept apart.
	trusted, guarded route
}

type route struct {
	dialer    net.Dialer
	transport http.Transport
}

// Options say how one request is made.
type Options struct {
	Trusted bool // exempt from the destination rule
	// Patience is how long the origin may take to make contact. Unless
	// Impatient, it is stretched while other origins are heard from.
	Patience  time.Duration
	Impatient bool
}

// NewClient returns a client that lets visitors reach the web, and of the
// [Internal] and own addresses only those that are allowed.
func NewClient(allowed []netip.Prefix, uplink *Uplink) *Client {
	c := &Client{guard: guard{allowed: allowed}, uplink: uplink}
	c.guard.refresh()
	c.trusted.setUp(func(netip.Addr) bool { return true })
	c.guarded.setUp(func(addr netip.Addr) bool {
		c.guard.refresh()
		return c.guard.permits(addr)
	})
	return c
}

func (r *route) setUp(permits func(netip.Addr) bool) {
	r.dialer = net.Dialer{
		Timeout: longPatience,
		ControlContext: func(ctx context.Context, _, address string, _ syscall.RawConn) error {
			noteResolved(ctx)
			if to, _ := netip.ParseAddrPort(address); !permits(to.Addr()) {
				return forbiddenError(to.Addr())
			}
			return nil
		},
	}
	r.transport = http.Transport{
		DialContext: r.dialer.DialContext, DisableCompression: true,
		MaxIdleConns: 128, MaxIdleConnsPerHost: 64, IdleConnTimeout: 30 * time.Second,
		TLSHandshakeTimeout: longPatience, ExpectContinueTimeout: time.Second, MaxResponseHeaderBytes: 128 << 10,
	}
}

func (c *Client) route(trusted bool) *route {
	if trusted {
		return &c.trusted
	}
	return &c.guarded
}

// Permits reports whether a visitor may have what came from that address.
func (c *Client) Permits(addr netip.Addr) bool { return c.guard.permits(addr) }

// Do sends a request, and returns the response and the address dialled. Unless
// the protocol was switched, the response's body is a [*Body].
func (c *Client) Do(ctx context.Context, request *http.Request, options Options) (*http.Response, netip.Addr, *Error) {
	a := &attempt{Options: options, uplink: c.uplink}
	ctx = a.start(ctx)
	host := request.URL.Host
	response, err := c.route(options.Trusted).transport.RoundTrip(request.WithContext(ctx))
	if err == nil && response.StatusCode == http.StatusSwitchingProtocols && !agreed(request, response) {
		_ = response.Body.Close()
		err = errUnaskedSwitch
	}
	if err != nil {
		a.answered(http.NoBody)
		if cause := context.Cause(ctx); cause != nil {
			err = cause
		}
		a.cancel(err)
		failure := classify(host, err)
		lookup, _ := errors.AsType[*net.DNSError](err)
		if f := failure.Fault; f == silent || f == unreachable || f == Unresolved && (lookup == nil || !lookup.IsNotFound) {
			c.uplink.failed(host, time.Since(a.began) >= checkEvery)
		}
		return nil, netip.Addr{}, failure
	}
	c.uplink.reached(host)
	source := a.answered(response.Body)
	if response.StatusCode != http.StatusSwitchingProtocols {
		response.Body = &Body{attempt: a}
	}
	return response, source, nil
}

// agreed reports whether a 101 was asked for, and names what it switches to.
func agreed(request *http.Request, response *http.Response) bool {
	_, switched := response.Body.(io.Writer)
	return switched && request.Header.Get("Upgrade") != ""
}

// Dial opens a plain connection.
func (c *Client) Dial(ctx context.Context, address string, trusted bool) (*net.TCPConn, *Error) {
	conn, err := c.route(trusted).dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, classify(address, err)
	}
	return conn.(*net.TCPConn), nil
}

// Close closes the idle connections. Requests under way go on.
func (c *Client) Close() {
	c.trusted.transport.CloseIdleConnections()
	c.guarded.transport.CloseIdleConnections()
}

// Package origin is the way out to the web: an HTTP/1 client that sends a head
// as it is given and takes whatever comes back, which net/http's does not. It
// holds visitors to the destination rule, and tells a dead uplink from a busy one.
package origin

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"sync"
	"time"

	"meshcache/proxy/internal/message"
)

// maxIdle bounds the connections that wait for anybody's next request.
const maxIdle = 128

// A Client is safe for concurrent use.
type Client struct {
	guard  guard
	uplink *Uplink
	shared Pool

	mu         sync.Mutex
	connecting map[Destination]*Probe
}

// A Request is what to send, where to and on which terms.
type Request struct {
	message.Request // with every field that is to be sent
	To              Destination
	Body            io.Reader // nil if there is none; sent in chunks if Length is unknown

	// Pool, if not nil, has the connection in place of the shared one.
	Pool *Pool
	// Impatient gives up on an origin that makes no contact. Otherwise the
	// request lasts as long as a visitor's own would.
	Impatient bool
	// Finished, if not nil, ends when the origin may be told that nothing more will be sent.
	Finished context.Context
	// Interim, if not nil, is given each 1xx response.
	Interim func(*message.Response)
}

// A Response is the final answer to a request. Its body must be closed.
type Response struct {
	message.Response
	Source netip.Addr // the address dialled
	Body   *Body
}

// NewClient returns a client that lets visitors reach the web, and of the
// [Internal] and own addresses only those that are allowed.
func NewClient(allowed []netip.Prefix, uplink *Uplink) *Client {
	c := &Client{guard: guard{allowed: allowed}, uplink: uplink, shared: Pool{Size: maxIdle, Idle: 30 * time.Second}}
	c.guard.refresh()
	return c
}

// Permits reports whether a visitor may have what came from that address.
func (c *Client) Permits(addr netip.Addr) bool { return c.guard.permits(addr) }

// Do sends a request. ctx governs the body too.
func (c *Client) Do(ctx context.Context, request *Request) (*Response, *Error) {
	if request.Pool == nil {
		request.Pool = &c.shared
	}
	a := newAttempt(ctx, c.uplink, request)
	response, err := c.roundTrip(a)
	a.end()
	if err == nil {
		c.uplink.reached(request.To.Authority())
		return response, nil
	}
	if cause := context.Cause(a.ctx); cause != nil {
		err = cause
	}
	a.cancel(err)
	if errors.Is(err, errNoContact) && request.To.Choice != ByVisitor {
		c.Connect(request.To) // which learns how slow the link is, or when it is back
	}
	failure := classify(request.To.Authority(), err)
	failure.Source = a.tried
	if failure.outage() {
		c.uplink.failed(failure.Host, time.Since(a.began) >= checkEvery)
	}
	return nil, failure
}

// roundTrip tries again if a connection that was waiting turns out to be spoilt.
func (c *Client) roundTrip(a *attempt) (*Response, error) {
	request := a.request
	addrs, err := c.addresses(a.ctx, request.To)
	if err != nil {
		return nil, err
	}
	a.tried = addrs[0]
	idle := request.Pool.take(request.To, addrs)
	if idle == nil && !request.Pool.Private {
		c.awaitProbe(request.To)
		idle = request.Pool.take(request.To, addrs)
	}
	if idle != nil {
		response, err := a.send(idle, true)
		switch {
		case a.ctx.Err() != nil || !a.repeatable() || err == nil && response.Status != 0:
			return response, err
		case err == nil:
			response.Body.abandon() // the rest of a former response
		}
	}
	conn, err := c.connect(a.ctx, request.To, addrs)
	if err != nil {
		return nil, err
	}
	return a.send(conn, false)
}

// Close closes the idle connections. Requests under way go on.
func (c *Client) Close() { c.shared.Close() }

package peerwire

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"meshcache/proxy/internal/message"
)

const (
	quantum = 64 << 10
	// redialAfter is when a second connection is tried beside the first, since
	// TCP takes a whole second to repeat a lost SYN.
	redialAfter = 200 * time.Millisecond

	idleLimit = 30 * time.Second
	maxIdle   = 32
)

// ErrSilent marks the failure of a neighbour that is dead, frozen or slow.
var ErrSilent = errors.New("the neighbour does not answer in time")

// A Client puts requests to other nodes over pooled connections.
type Client struct {
	Dial      func(ctx context.Context, node string) (net.Conn, error)
	RoundTrip func(node string) time.Duration // may be nil
	Bytes     *atomic.Uint64                  // of bodies received
	// Silence is how long a neighbour on a clean link has to deliver each quantum
	// of a body, or to say that it is waiting. See watch for when it has longer.
	Silence time.Duration

	crowd atomic.Int32 // the latest that a watch has heard of

	mu    sync.Mutex
	idle  []*idleConn // oldest first
	links map[string]*link
}

// Terms are what one request allows a node.
type Terms struct {
	Patience time.Duration // to show a first sign of life, on a clean link
	// Rival, if not nil, returns how long the other source would take for a quantum.
	Rival func() time.Duration
	// Nearer, if not nil, reports whether the other source answers within a time. It
	// may begin to find out, and is asked again.
	Nearer func(time.Duration) bool
}

type idleConn struct {
	net.Conn
	node   string
	expiry *time.Timer
}

func (c *Client) roundTrip(node string) time.Duration {
	if c.RoundTrip == nil {
		return 0
	}
	return c.RoundTrip(node)
}

// Ask returns a node's answer, a [*Miss], or an error. ctx does not govern the body.
func (c *Client) Ask(ctx context.Context, node string, request *Request, terms Terms) (Head, *Body, error) {
	began, frame := time.Now(), request.encode()
	for {
		w := c.newWatch(node, terms)
		conn, pooled, err := c.connect(ctx, w, began.Add(terms.Patience))
		if err != nil {
			w.end()
			return Head{}, nil, silence(ctx, err)
		}
		if request.Flags&Join != 0 {
			w.joinCrowd()
		}
		b := &Body{client: c, conn: conn, watch: w}
		stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
		head, err := b.readHead(frame, began)
		expired := w.rest()
		open := stop()
		if open && err == nil {
			if !message.Bodiless(head.Status) {
				b.remaining = head.Length
			}
			b.ended.Store(b.remaining == 0)
			return head, b, nil
		}
		_, missed := errors.AsType[*Miss](err)
		b.ended.Store(open && missed)
		_ = b.Close()
		switch {
		case open && missed:
			return Head{}, nil, err
		case !pooled || expired || ctx.Err() != nil:
			return Head{}, nil, silence(ctx, err)
		}
	}
}

// connect returns a connection that the watch closes if the node is given up.
func (c *Client) connect(ctx context.Context, w *watch, due time.Time) (conn net.Conn, pooled bool, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	w.govern(cancel)
	w.expect(due)
	conn = c.take(func(i *idleConn) bool { return i.node == w.link.node })
	pooled = conn != nil
	if !pooled {
		if conn, err = c.dial(ctx, w.link.node); err != nil {
			return nil, false, err
		}
	}
	if !w.govern(func() { _ = conn.Close() }) {
		_ = conn.Close()
	}
	return conn, pooled, nil
}

// dial returns the first of two attempts to end.
func (c *Client) dial(ctx context.Context, node string) (net.Conn, error) {
	type outcome struct {
		conn net.Conn
		err  error
	}
	outcomes := make(chan outcome)
	attempt := func() {
		conn, err := c.Dial(ctx, node)
		select {
		case outcomes <- outcome{conn, err}:
		case <-ctx.Done():
			if err == nil {
				_ = conn.Close()
			}
		}
	}
	go attempt()
	defer time.AfterFunc(redialAfter+2*c.roundTrip(node), attempt).Stop()
	select {
	case first := <-outcomes:
		return first.conn, first.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func silence(ctx context.Context, cause error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return fmt.Errorf("%w: %w", ErrSilent, cause)
}

// take returns the newest idle connection that matches, or nil.
func (c *Client) take(match func(*idleConn) bool) net.Conn {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i, conn := range slices.Backward(c.idle) {
		if match(conn) {
			conn.expiry.Stop()
			c.idle = slices.Delete(c.idle, i, i+1)
			return conn.Conn
		}
	}
	return nil
}

func (c *Client) put(node string, conn net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.idle) == maxIdle {
		c.idle[0].expiry.Stop()
		_ = c.idle[0].Close()
		c.idle = slices.Delete(c.idle, 0, 1)
	}
	idle := &idleConn{Conn: conn, node: node}
	idle.expiry = time.AfterFunc(idleLimit, func() {
		if c.take(func(other *idleConn) bool { return other == idle }) != nil {
			_ = conn.Close()
		}
	})
	c.idle = append(c.idle, idle)
}

// Close closes the idle connections.
func (c *Client) Close() {
	for {
		conn := c.take(func(*idleConn) bool { return true })
		if conn == nil {
			return
		}
		_ = conn.Close()
	}
}

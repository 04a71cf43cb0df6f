package peerwire

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"meshcache/proxy/internal/message"
)

const (
	quantum = 64 << 10
	// waitLimit is how long a neighbour may wait in the middle of a body.
	waitLimit = 90 * time.Second

	idleLimit = 30 * time.Second
	maxIdle   = 32
)

// ErrSilent marks the failure of a neighbour that is dead, frozen or slow.
var ErrSilent = errors.New("the neighbour does not answer in time")

// A Client puts orders to other nodes over pooled connections.
type Client struct {
	Dial  func(ctx context.Context, node string) (net.Conn, error)
	Bytes *atomic.Uint64 // of bodies received
	// Silence is how long a neighbour has to deliver each quantum of a body, or
	// to say that it is waiting. So a slow one is given up like a dead one.
	Silence time.Duration

	crowd atomic.Int32 // the latest that a watch has heard of

	mu   sync.Mutex
	idle []*idleConn // oldest first
}

type idleConn struct {
	net.Conn
	node   string
	expiry *time.Timer
}

// Ask returns a node's answer, a [*Miss], or an error. The node has patience
// to show a first sign of life. ctx does not govern the body.
func (c *Client) Ask(ctx context.Context, node string, order *Order, patience time.Duration) (Head, *Body, error) {
	began, request := time.Now(), order.encode()
	deadline := began.Add(patience)
	for {
		conn := c.take(func(i *idleConn) bool { return i.node == node })
		pooled := conn != nil
		if !pooled {
			dialling, cancel := context.WithDeadline(ctx, deadline)
			var err error
			conn, err = c.Dial(dialling, node)
			if cancel(); err != nil {
				return Head{}, nil, silence(ctx, err)
			}
		}
		b := &Body{client: c, conn: conn, node: node}
		if order.Flags&Join != 0 {
			b.watch = c.newWatch(node, conn)
		}
		stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
		head, err := b.exchange(request, began, deadline)
		_, missed := errors.AsType[*Miss](err)
		open := stop()
		if open && err == nil {
			if head.Status == http.StatusNoContent || head.Status == http.StatusNotModified {
				b.remaining = 0
			}
			b.ended.Store(b.remaining == 0)
			return head, b, nil
		}
		if b.watch.end(); open && missed {
			c.put(node, conn)
			return Head{}, nil, err
		}
		_ = conn.Close()
		if !pooled || errors.Is(err, os.ErrDeadlineExceeded) || ctx.Err() != nil {
			return Head{}, nil, silence(ctx, err)
		}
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

// A Body is the body of a neighbour's answer.
type Body struct {
	client    *Client
	conn      net.Conn
	node      string
	watch     *watch // or nil
	remaining int64  // of the body; may be message.Unknown
	inFrame   int
	// Only time spent in Read counts against the neighbour.
	spent   time.Duration
	arrived int
	closed  atomic.Bool
	ended   atomic.Bool
}

// expect sets when the neighbour's next bytes are due.
func (b *Body) expect(due time.Time) {
	if b.watch != nil {
		b.watch.expect(due)
	} else {
		_ = b.conn.SetReadDeadline(due)
	}
}

func (b *Body) exchange(request []byte, began, deadline time.Time) (Head, error) {
	_ = b.conn.SetWriteDeadline(deadline)
	b.expect(deadline)
	if _, err := b.conn.Write(request); err != nil {
		return Head{}, err
	}
	for {
		k, length, err := readHeader(b.conn)
		if err != nil {
			return Head{}, err
		}
		if k == waitFrame {
			began = time.Now()
		}
		// The wait for the head is part of the first quantum's time.
		b.spent = min(time.Since(began), b.client.Silence*3/4)
		b.expect(time.Now().Add(b.client.Silence - b.spent))
		payload, err := readControl(b.conn, length)
		switch {
		case err != nil:
			return Head{}, err
		case k == missFrame:
			return Head{}, parseMiss(payload)
		case k == headFrame:
			head, err := parseHead(payload)
			b.remaining = head.Length
			return head, err
		}
	}
}

func (b *Body) Read(p []byte) (n int, err error) {
	if b.remaining == 0 {
		return 0, io.EOF
	}
	began := time.Now()
	b.expect(began.Add(b.client.Silence - b.spent))
	for waiting := began; b.inFrame == 0 && err == nil; {
		var k kind
		if k, b.inFrame, err = readHeader(b.conn); err != nil || k == dataFrame {
			continue
		}
		var payload []byte
		payload, err = readControl(b.conn, b.inFrame)
		switch b.inFrame = 0; {
		case k == missFrame:
			return 0, parseMiss(payload)
		case k == endFrame && b.remaining == message.Unknown && err == nil:
			b.remaining = 0
			b.ended.Store(true)
			return 0, io.EOF
		case k == waitFrame && time.Since(waiting) < waitLimit:
			began, b.spent, b.arrived = time.Now(), 0, 0
			b.expect(began.Add(b.client.Silence))
		}
	}
	if err == nil && b.remaining != message.Unknown && int64(b.inFrame) > b.remaining {
		err = errMalformed
	}
	if err == nil {
		n, err = b.conn.Read(p[:min(len(p), b.inFrame)])
	}
	b.account(n, time.Since(began))
	switch {
	case b.remaining == 0:
		b.ended.Store(true)
		return n, io.EOF
	case errors.Is(err, os.ErrDeadlineExceeded):
		return n, ErrSilent
	case errors.Is(err, io.EOF):
		return n, io.ErrUnexpectedEOF
	}
	return n, err
}

func (b *Body) account(n int, took time.Duration) {
	b.client.Bytes.Add(uint64(n))
	b.inFrame -= n
	if b.remaining != message.Unknown {
		b.remaining -= int64(n)
	}
	if b.spent, b.arrived = b.spent+took, b.arrived+n; b.arrived >= quantum {
		b.spent, b.arrived = 0, 0
	}
}

// Close may be called during a Read, which it ends.
func (b *Body) Close() error {
	switch b.watch.end(); {
	case b.closed.Swap(true):
	case b.ended.Load():
		b.client.put(b.node, b.conn)
	default:
		return b.conn.Close()
	}
	return nil
}

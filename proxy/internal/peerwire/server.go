package peerwire

import (
	"context"
	"io"
	"net"
	"sync"
	"time"

	"meshcache/proxy/internal/buffer"
	"meshcache/proxy/internal/message"
)

const (
	waitInterval = 200 * time.Millisecond
	// stallLimit matches what a visitor is allowed, whose pace this follows.
	stallLimit = 5 * time.Minute
)

// Serve calls handle for each request on a connection, then closes it.
func Serve(ctx context.Context, conn net.Conn, handle func(*Request, *Reply)) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	for {
		_ = conn.SetReadDeadline(time.Now().Add(2 * idleLimit))
		k, length, err := readHeader(conn)
		if err != nil {
			return
		}
		payload, err := readControl(conn, length)
		if err != nil {
			return
		}
		if k == requestFrame && !answer(ctx, conn, payload, handle) {
			return
		}
	}
}

func answer(ctx context.Context, conn net.Conn, payload []byte, handle func(*Request, *Reply)) (reusable bool) {
	r := &Reply{conn: conn}
	r.ctx, r.cancel = context.WithCancel(ctx)
	defer r.cancel()
	if request, err := parseRequest(payload); err == nil { // one of a later version is a miss
		handle(&request, r)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.done = true
	switch {
	case !r.started:
		_ = r.send(r.Miss.encode())
	case r.cut && r.remaining != 0 || r.remaining > 0:
		_ = r.send(r.Miss.encode())
		return false
	case r.remaining == message.Unknown:
		_ = r.send(appendHeader(nil, endFrame, 0))
	default:
		_ = r.send(nil)
	}
	return !r.broken
}

// A Reply is the answer to one request. One that is never started is a miss.
type Reply struct {
	Miss Miss

	conn     net.Conn
	ctx      context.Context
	cancel   context.CancelFunc
	bodiless bool

	mu                 sync.Mutex
	held               []byte // the head, until the first write
	remaining          int64
	pulse              *time.Timer
	started, done, cut bool
	broken             bool
}

// Context ends when the asker has gone. Whoever needs it is about to wait for
// somebody else, so from then on the asker is told that this node is alive.
func (r *Reply) Context() context.Context {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pulse == nil {
		r.pulse = time.AfterFunc(waitInterval/4, r.beat)
	}
	return r.ctx
}

func (r *Reply) beat() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.done && (!r.started || r.remaining != 0) && r.send(appendHeader(nil, waitFrame, 0)) == nil {
		r.pulse.Reset(waitInterval)
	}
}

// send needs r.mu.
func (r *Reply) send(b []byte) error {
	if r.broken {
		return net.ErrClosed
	}
	if r.held != nil {
		b, r.held = append(r.held, b...), nil
	}
	if len(b) == 0 {
		return nil
	}
	_ = r.conn.SetWriteDeadline(time.Now().Add(stallLimit))
	_, err := r.conn.Write(b)
	if err != nil {
		r.broken = true
		r.cancel()
	}
	return err
}

// Start sets the head.
func (r *Reply) Start(head Head) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.held, r.started, r.remaining, r.bodiless = head.encode(), true, head.Length, message.Bodiless(head.Status)
	if r.bodiless {
		r.remaining = 0
	}
}

func (r *Reply) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.bodiless || len(p) == 0 {
		return len(p), nil
	}
	if r.remaining != message.Unknown {
		r.broken = r.broken || int64(len(p)) > r.remaining
		r.remaining = max(r.remaining-int64(len(p)), 0)
	}
	// The link seals each write by itself, so a frame is put together first.
	b := buffer.Get()
	defer buffer.Put(b)
	for rest := p; len(rest) > 0; {
		n := min(len(rest), len(b)-headerSize)
		if err := r.send(append(appendHeader(b[:0], dataFrame, n), rest[:n]...)); err != nil {
			return 0, err
		}
		rest = rest[n:]
	}
	return len(p), nil
}

// ReadFrom implements io.ReaderFrom.
func (r *Reply) ReadFrom(source io.Reader) (int64, error) { return buffer.Copy(r, source) }

// Flush sends the head.
func (r *Reply) Flush() {
	r.mu.Lock()
	defer r.mu.Unlock()
	_ = r.send(nil)
}

// Abort ends the body with a miss when the handler returns.
func (r *Reply) Abort() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cut = true
}

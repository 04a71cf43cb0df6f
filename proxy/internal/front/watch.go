package front

import (
	"context"
	"errors"
	"os"
	"sync"
	"time"
)

// watchDelay spares quick requests the cost of watching for their client.
const watchDelay = 200 * time.Millisecond

// A watch reads ahead on a connection to learn when its client has gone.
type watch struct {
	context.Context
	cancel context.CancelFunc

	mu      sync.Mutex
	timer   *time.Timer
	stopped bool
	reading chan struct{} // closed when the read has returned
}

// Context implements [Responder].
func (c *Conn) Context() context.Context {
	if c.watch == nil {
		w, pending := new(watch), c.body
		w.Context, w.cancel = context.WithCancel(context.Background())
		w.mu.Lock()
		defer w.mu.Unlock()
		w.timer = time.AfterFunc(watchDelay, func() { w.run(c, pending) })
		c.watch = w
	}
	return c.watch.Context
}

func (w *watch) run(c *Conn, pending *body) {
	w.mu.Lock()
	if w.stopped || pending != nil && !pending.ended.Load() {
		if !w.stopped {
			w.timer.Reset(watchDelay)
		}
		w.mu.Unlock()
		return
	}
	w.reading = make(chan struct{})
	defer close(w.reading)
	_ = c.tcp.SetReadDeadline(time.Time{})
	w.mu.Unlock()
	var err error
	for err == nil && c.in.Buffered() < bufferSize { // past any pipelined requests
		_, err = c.in.Peek(c.in.Buffered() + 1)
	}
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		w.cancel()
	}
}

func (c *Conn) stopWatching() {
	w := c.watch
	if w == nil {
		return
	}
	c.watch = nil
	w.mu.Lock()
	defer w.mu.Unlock()
	w.stopped = true
	w.timer.Stop()
	if w.reading != nil {
		c.setReadDeadline(time.Now())
		<-w.reading
	}
}

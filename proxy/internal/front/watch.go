package front

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// watchDelay spares quick requests the cost of watching for their client.
const watchDelay = 200 * time.Millisecond

// A watch reads ahead on a connection to learn when its client has gone. The end
// of the client's bytes does not show that: it may still be waiting for its
// answer. One that has gone resets the next write, or a keep-alive probe.
type watch struct {
	gone, finished       context.Context
	setGone, setFinished context.CancelFunc

	mu      sync.Mutex
	timer   *time.Timer
	stopped bool
	reading chan struct{} // closed when the read has returned
}

// Context implements [Responder].
func (c *Conn) Context() context.Context { return c.watched().gone }

// Finished ends when the client has closed its side, whether or not it has gone.
func (c *Conn) Finished() context.Context { return c.watched().finished }

func (c *Conn) watched() *watch {
	if c.watch == nil {
		w, pending := &watch{stopped: c.hijacked}, c.body // a hijacker does its own reading
		w.gone, w.setGone = context.WithCancel(context.Background())
		w.finished, w.setFinished = context.WithCancel(context.Background())
		w.mu.Lock()
		defer w.mu.Unlock()
		w.timer = time.AfterFunc(watchDelay, func() { w.run(c, pending) })
		c.watch = w
	}
	return c.watch
}

func (w *watch) run(c *Conn, pending *body) {
	if !w.mayRead(c, pending) {
		return
	}
	var err error
	for err == nil && c.in.Buffered() < bufferSize { // past any pipelined requests
		_, err = c.in.Peek(c.in.Buffered() + 1)
	}
	switch {
	case errors.Is(err, io.EOF):
		w.setFinished()
		w.timer.Reset(watchDelay)
	case err != nil && !errors.Is(err, os.ErrDeadlineExceeded):
		w.setGone()
	}
	close(w.reading)
}

// mayRead otherwise looks at the socket's state, and has the watch run again.
func (w *watch) mayRead(c *Conn, pending *body) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case w.stopped:
	case w.finished.Err() == nil && (pending == nil || pending.ended.Load()):
		w.reading = make(chan struct{})
		_ = c.tcp.SetReadDeadline(time.Time{})
		return true
	case c.broken():
		w.setGone()
	default:
		w.timer.Reset(watchDelay)
	}
	return false
}

func (c *Conn) broken() bool {
	var info *unix.TCPInfo
	err := c.raw.Control(func(fd uintptr) { info, _ = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO) })
	return err != nil || info != nil && info.State == unix.BPF_TCP_CLOSE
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
	if w.reading != nil {
		c.setReadDeadline(time.Now())
		<-w.reading
	}
	w.timer.Stop()
}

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
// It serves one request after another.
type watch struct {
	gone, finished       context.Context
	setGone, setFinished context.CancelFunc

	mu      sync.Mutex
	timer   *time.Timer
	active  bool
	pending *body         // of the request, which must be read first
	reading chan struct{} // if not nil, closed when the read has returned
}

// Context implements [Responder].
func (c *Conn) Context() context.Context { return c.watched().gone }

// Finished ends when the client has closed its side, whether or not it has gone.
func (c *Conn) Finished() context.Context { return c.watched().finished }

// watched sets the watch going for the current request.
func (c *Conn) watched() *watch {
	if c.watch == nil {
		c.watch = new(watch)
		c.watch.gone, c.watch.setGone = context.WithCancel(context.Background())
		c.watch.finished, c.watch.setFinished = context.WithCancel(context.Background())
	}
	w := c.watch
	if c.watching || c.hijacked { // a hijacker does its own reading
		return w
	}
	c.watching = true
	w.mu.Lock()
	defer w.mu.Unlock()
	w.active, w.pending = true, c.body
	if w.timer == nil {
		w.timer = time.AfterFunc(watchDelay, func() { w.run(c) })
	} else {
		w.timer.Reset(watchDelay)
	}
	return w
}

func (w *watch) run(c *Conn) {
	if !w.mayRead(c) {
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
func (w *watch) mayRead(c *Conn) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case !w.active:
	case w.reading == nil && w.finished.Err() == nil && (w.pending == nil || w.pending.ended.Load()):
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
	if !c.watching {
		return
	}
	w := c.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.reading != nil {
		c.setReadDeadline(time.Now())
		<-w.reading
	}
	w.timer.Stop()
	c.watching, w.active, w.pending, w.reading = false, false, nil, nil
}

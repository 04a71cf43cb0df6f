// Package front is the HTTP/1 server that visitors talk to. Unlike net/http's
// it can hand over a connection that turns out not to be HTTP, sends a stored
// head as it lies, and holds one goroutine and no buffer for an idle visitor.
package front

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"runtime/debug"
	"sync"
	"time"

	"meshcache/proxy/internal/message"
)

const (
	idleTimeout = 2 * time.Minute
	headTimeout = 20 * time.Second
	// StallTimeout ends a connection whose client takes no bytes at all.
	StallTimeout = 5 * time.Minute
)

// A Responder takes one response. Start comes first, and once. After a failed
// write, or a body shorter than its length, the client sees an error.
type Responder interface {
	// Start sets the head. added is further lines, rendered.
	Start(head message.Head, added []byte)
	io.Writer
	io.ReaderFrom
	// Flush sends the head if it is still held back. Writes never are.
	Flush()
	// Abort makes sure that the response does not look whole.
	Abort()
	// Context ends when the client has gone.
	Context() context.Context
	// Finished ends when the client will send no more.
	Finished() context.Context
	// Interim sends a 1xx response, if the client can take one.
	Interim(head message.Head)
}

// A Server tracks connections and holds them to the limits.
type Server struct {
	log      *slog.Logger
	limit    load
	began    time.Time
	done     sync.WaitGroup
	overflow chan struct{} // an element for each connection that is only passed on
	verdicts chan bool

	mu         sync.Mutex
	closed     bool
	conns      map[*slot]struct{}
	clients    map[netip.Addr]load
	total      load
	refused    uint64
	overloaded bool
	evicted    time.Time
	freed      chan struct{} // if not nil, closed when a connection or stream ends
}

// NewServer returns a server for a machine with that much RAM.
func NewServer(log *slog.Logger, ram int64) *Server {
	return &Server{
		log: log, limit: totalLimit(ram), began: time.Now(), overflow: make(chan struct{}, maxOverflow),
		verdicts: make(chan bool, 1), conns: map[*slot]struct{}{}, clients: map[netip.Addr]load{},
	}
}

// Serve calls handle for each connection, and closes it afterwards, until the
// listener is closed. The listener must yield TCP connections. One that is past
// a limit goes to overflow, or is refused if that is nil.
func (s *Server) Serve(l net.Listener, handle, overflow func(*Conn)) {
	Accept(l, s.log, func(accepted net.Conn) {
		c, handler := newConn(&slot{server: s, tcp: accepted.(*net.TCPConn)}), handle
		if !s.admit(c) {
			if overflow == nil || !s.admitOverflow(c) {
				c.turnAway()
				return
			}
			handler = overflow
		}
		go func() {
			defer s.release(c)
			defer Recover(s.log)
			boundStalls(c.tcp)
			handler(c)
		}()
	})
}

// Accept feeds connections to take until the listener is closed. It outlasts a
// shortage of descriptors.
func Accept(l net.Listener, log *slog.Logger, take func(net.Conn)) {
	for pause := time.Duration(0); ; {
		conn, err := l.Accept()
		switch {
		case err == nil:
			pause = 0
			take(conn)
		case errors.Is(err, net.ErrClosed):
			return
		default:
			if pause == 0 {
				log.Warn("cannot accept connections", "address", l.Addr(), "error", err)
			}
			pause = min(2*pause+5*time.Millisecond, time.Second)
			time.Sleep(pause)
		}
	}
}

// Recover is deferred to keep a bug in one request from ending all the others.
func Recover(log *slog.Logger) {
	if cause := recover(); cause != nil {
		log.Error("a request crashed", "cause", cause, "stack", string(debug.Stack()))
	}
}

// Shutdown lets responses under way finish until ctx ends, and then cuts them.
// The caller closes the listeners first.
func (s *Server) Shutdown(ctx context.Context) {
	s.closeConns(false)
	stop := context.AfterFunc(ctx, func() { s.closeConns(true) })
	defer stop()
	s.done.Wait()
}

func (s *Server) closeConns(busyToo bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for c := range s.conns {
		c.draining.Store(true)
		if busy := c.busy.Load(); busy && busyToo {
			c.reset()
		} else if !busy {
			_ = c.tcp.Close()
		}
	}
}

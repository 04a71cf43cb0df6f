package front

import (
	"crypto/tls"
	"net"
	"runtime"
	"sync"
	"time"

	"meshcache/proxy/internal/buffer"
)

// maxRecord is the most that one TLS record carries.
const maxRecord = 16 << 10

// A Gatherer lies beneath TLS, which writes each record by itself, and sends
// the records of one write in one system call.
type Gatherer struct {
	*net.TCPConn

	mu   sync.Mutex
	held []byte // a lent buffer while gathering
}

func (g *Gatherer) Write(p []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case len(g.held)+len(p) <= cap(g.held):
		g.held = append(g.held, p...)
		return len(p), nil
	case len(g.held) == 0:
		return g.TCPConn.Write(p)
	}
	_, err := (&net.Buffers{g.held, p}).WriteTo(g.TCPConn)
	g.held = g.held[:0]
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (g *Gatherer) begin() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.held = buffer.Get()[:0]
}

func (g *Gatherer) end() (err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.held) > 0 {
		_, err = g.TCPConn.Write(g.held)
	}
	buffer.Put(g.held[:cap(g.held)])
	g.held = nil
	return err
}

// A Secure is TLS over a Gatherer.
type Secure struct {
	*tls.Conn
	Beneath *Gatherer
}

// send may append to head. Only one goroutine calls it at a time.
func (s *Secure) send(head *[]byte, body, tail []byte) error {
	if len(*head)+len(body)+len(tail) <= maxRecord {
		*head = append(append(*head, body...), tail...)
		_, err := s.Write(*head)
		return err
	}
	return s.gather(*head, body, tail)
}

func (s *Secure) gather(parts ...[]byte) (err error) {
	s.Beneath.begin()
	for _, part := range parts {
		if len(part) > 0 && err == nil {
			_, err = s.Write(part)
		}
	}
	if failure := s.Beneath.end(); err == nil {
		err = failure
	}
	return err
}

// Over returns the HTTP/1 connection that runs within TLS on a hijacked one.
func (c *Conn) Over(secure *Secure) *Conn {
	inner := newConn(c.slot)
	inner.secure = secure
	return inner
}

// Batched returns the connection for net/http's HTTP/2 server, which flushes
// after nearly every frame. Its writes return at once, and go out together when
// the streams have had their turn.
func (s *Secure) Batched() net.Conn {
	b := &batchedConn{Conn: s.Conn, secure: s}
	b.taken.L = &b.mu
	return b
}

type batchedConn struct {
	net.Conn // not a *tls.Conn, whose handshake net/http would want to judge
	secure   *Secure

	mu      sync.Mutex
	taken   sync.Cond
	pending []byte // a lent buffer, or nil
	sending bool
	closed  bool
	err     error
}

func (b *batchedConn) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for rest := p; len(rest) > 0; {
		switch {
		case b.err != nil:
			return 0, b.err
		case b.closed:
			return 0, net.ErrClosed
		case b.pending == nil:
			b.pending = buffer.Get()[:0]
		case len(b.pending) == cap(b.pending):
			b.taken.Wait()
			continue
		}
		n := min(len(rest), cap(b.pending)-len(b.pending))
		b.pending, rest = append(b.pending, rest[:n]...), rest[n:]
		if !b.sending {
			b.sending = true
			go b.sendPending()
		}
	}
	return len(p), nil
}

func (b *batchedConn) sendPending() {
	for {
		runtime.Gosched()
		batch := b.take()
		if batch == nil {
			return
		}
		var err error
		if len(batch) > maxRecord {
			err = b.secure.gather(batch)
		} else {
			_, err = b.secure.Write(batch)
		}
		buffer.Put(batch[:cap(batch)])
		if err != nil {
			b.mu.Lock()
			b.err = err
			b.mu.Unlock()
			_ = b.secure.Beneath.Close() // so that the reader finds out
		}
	}
}

// take returns nil when all is sent, and then completes a Close that had to wait.
func (b *batchedConn) take() (batch []byte) {
	b.mu.Lock()
	batch, b.pending = b.pending, nil
	b.sending = batch != nil
	closing := b.closed && !b.sending
	b.taken.Broadcast()
	b.mu.Unlock()
	if closing {
		_ = b.Conn.Close()
	}
	return batch
}

// Close takes effect when what was written has been sent.
func (b *batchedConn) Close() error {
	b.mu.Lock()
	b.closed = true
	sending := b.sending
	b.taken.Broadcast()
	b.mu.Unlock()
	if sending {
		return nil
	}
	return b.Conn.Close()
}

// The kernel ends a connection that takes no bytes; see boundStalls.
func (b *batchedConn) SetWriteDeadline(time.Time) error { return nil }
func (b *batchedConn) SetDeadline(t time.Time) error    { return b.SetReadDeadline(t) }

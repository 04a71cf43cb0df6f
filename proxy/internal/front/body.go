package front

import (
	"errors"
	"io"
	"net"
	"net/http/httputil"
	"sync"
	"sync/atomic"
	"time"

	"meshcache/proxy/internal/message"
)

// A body is read by the transport's goroutine, even after the response is done.
type body struct {
	conn   *Conn
	ended  atomic.Bool
	closed atomic.Bool

	reading sync.Mutex
	source  io.Reader
	limit   *io.LimitedReader // nil if chunked

	prompting sync.Mutex
	expected  bool // the client waits for 100 Continue
}

func newBody(c *Conn) *body {
	b := &body{conn: c, expected: c.Request.Version == "1.1" && c.Request.Fields.Lists("Expect", "100-continue")}
	if c.Request.Length == message.Unknown {
		b.source = httputil.NewChunkedReader(c.in)
	} else {
		b.limit = &io.LimitedReader{R: c.in, N: c.Request.Length}
		b.source = b.limit
	}
	c.idleSince = time.Time{}
	return b
}

// Body returns the request's body, or nil if it has none.
func (c *Conn) Body() io.Reader {
	if c.body == nil {
		return nil
	}
	return c.body
}

func (b *body) Read(p []byte) (int, error) {
	b.reading.Lock()
	defer b.reading.Unlock()
	if b.ended.Load() {
		return 0, io.EOF
	}
	if b.closed.Load() {
		return 0, net.ErrClosed
	}
	b.prompt()
	_ = b.conn.tcp.SetReadDeadline(time.Now().Add(idleTimeout))
	if b.closed.Load() { // close may have set its deadline first
		return 0, net.ErrClosed
	}
	n, err := b.source.Read(p)
	switch {
	case b.limit != nil && b.limit.N == 0:
		err = io.EOF
	case !errors.Is(err, io.EOF):
	case b.limit != nil:
		err = io.ErrUnexpectedEOF
	default:
		err = b.skipTrailers()
	}
	b.ended.Store(errors.Is(err, io.EOF))
	return n, err
}

// skipTrailers returns io.EOF at their proper end.
func (b *body) skipTrailers() error {
	for range message.MaxFields {
		line, err := b.conn.in.ReadSlice('\n')
		if err != nil || len(line) < 2 || line[len(line)-2] != '\r' {
			break
		}
		if len(line) == 2 {
			return io.EOF
		}
	}
	return io.ErrUnexpectedEOF
}

func (b *body) prompt() {
	b.prompting.Lock()
	defer b.prompting.Unlock()
	if b.expected {
		_, _ = io.WriteString(b.conn.tcp, "HTTP/1.1 100 Continue\r\n\r\n") // a failure shows in the read
	}
	b.expected = false
}

// answered rules out a 100 Continue, and reports whether the body has ended.
func (b *body) answered() bool {
	b.prompting.Lock()
	defer b.prompting.Unlock()
	b.expected = false
	return b.ended.Load()
}

// close stops the reader, and reports whether the body was read to its end.
func (b *body) close() bool {
	b.closed.Store(true)
	b.conn.setReadDeadline(time.Now())
	b.reading.Lock()
	defer b.reading.Unlock()
	return b.ended.Load()
}

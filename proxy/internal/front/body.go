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

// A body is read by another goroutine, even after the response is done.
type body struct {
	conn   *Conn
	ended  atomic.Bool
	closed atomic.Bool

	reading sync.Mutex
	source  io.Reader
	limit   *io.LimitedReader // nil if chunked
}

func newBody(c *Conn) *body {
	b := &body{conn: c}
	if c.Request.Length == message.Unknown {
		b.source = httputil.NewChunkedReader(c.in)
	} else {
		b.limit = &io.LimitedReader{R: c.in, N: c.Request.Length}
		b.source = b.limit
	}
	c.setReadDeadline(time.Time{}) // how long an upload may pause is for the origin to say
	return b
}

// Body returns the request's body, or nil if it has none.
func (c *Conn) Body() io.Reader {
	if c.body == nil {
		return nil
	}
	return c.body
}

// BodyRead reports whether nothing is left of the request.
func (c *Conn) BodyRead() bool { return c.body == nil || c.body.ended.Load() }

func (b *body) Read(p []byte) (int, error) {
	b.reading.Lock()
	defer b.reading.Unlock()
	if b.ended.Load() {
		return 0, io.EOF
	}
	if b.closed.Load() {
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

// close stops the reader, and reports whether the body was read to its end.
func (b *body) close() bool {
	b.closed.Store(true)
	b.conn.setReadDeadline(time.Now())
	b.reading.Lock()
	defer b.reading.Unlock()
	return b.ended.Load()
}

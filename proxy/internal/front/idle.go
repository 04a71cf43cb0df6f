package front

import (
	"bufio"
	"errors"
	"io"
	"sync"

	"golang.org/x/sys/unix"
)

var readers = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, bufferSize) }}

// A source is the socket as a connection's buffer reads it.
type source struct {
	conn *Conn
	fd   int // while polling, when a read must not wait; otherwise -1
	err  error
}

func (s *source) Read(p []byte) (int, error) {
	if s.conn.secure != nil {
		return s.conn.secure.Read(p)
	}
	if s.fd < 0 {
		return s.conn.tcp.Read(p)
	}
	for {
		switch n, err := unix.Read(s.fd, p); {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return 0, err
		case n == 0:
			return 0, io.EOF
		default:
			return n, nil
		}
	}
}

func (c *Conn) reader() *bufio.Reader {
	if c.in == nil {
		c.in = readers.Get().(*bufio.Reader)
		c.in.Reset(&c.source)
	}
	return c.in
}

// awaitRequest holds no buffer while it waits.
func (c *Conn) awaitRequest() bool {
	if c.in != nil && c.in.Buffered() > 0 {
		return true
	}
	if c.secure != nil { // which has buffers of its own anyway
		_, err := c.reader().Peek(1)
		return err == nil
	}
	return c.raw.Read(c.poll) == nil && c.source.err == nil
}

func (c *Conn) pollOnce(fd uintptr) (done bool) {
	c.source.fd = int(fd)
	_, c.source.err = c.reader().Peek(1)
	c.source.fd = -1
	if c.source.err != nil {
		c.dropReader()
	}
	return !errors.Is(c.source.err, unix.EAGAIN)
}

func (c *Conn) dropReader() {
	if c.in != nil {
		c.in.Reset(nil)
		readers.Put(c.in)
		c.in = nil
	}
}

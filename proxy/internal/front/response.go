package front

import (
	"errors"
	"io"
	"net"
	"net/http"
	"strconv"
	"sync"

	"meshcache/proxy/internal/buffer"
	"meshcache/proxy/internal/message"
)

var (
	errPastLength = errors.New("the body is longer than its Content-Length")
	errAborted    = errors.New("the response was aborted")

	headBuffers = sync.Pool{New: func() any { return new([]byte) }}
	lineEnd     = []byte("\r\n")
)

type framing uint8

const (
	unstarted framing = iota
	noBody
	counted
	chunked
	untilClose
)

type response struct {
	framing                       framing
	remaining                     int64   // if counted
	held                          *[]byte // goes out with the next write
	parts                         [3][]byte
	vector                        net.Buffers
	persistent, aborted, hijacked bool
}

// Start implements [Responder].
func (c *Conn) Start(head message.Head, added []byte) {
	if !c.BodyRead() {
		c.persistent = false
	}
	status, length := head.Status, head.Length
	b := append(appendHead(c.hold(), head), added...)
	switch {
	case message.Bodiless(status):
		c.framing = noBody
	case length != message.Unknown:
		b = append(strconv.AppendInt(append(b, "Content-Length: "...), length, 10), lineEnd...)
		c.framing, c.remaining = counted, length
	case c.Request.Method == http.MethodHead:
	case c.Request.Version == "1.0":
		c.framing, c.persistent = untilClose, false
	default:
		b = append(b, "Transfer-Encoding: chunked\r\n"...)
		c.framing = chunked
	}
	if c.Request.Method == http.MethodHead {
		c.framing = noBody
	}
	switch {
	case status == http.StatusSwitchingProtocols:
	case !c.persistent:
		b = append(b, "Connection: close\r\n"...)
	case c.Request.Version == "1.0":
		b = append(b, "Connection: keep-alive\r\n"...)
	}
	b = append(b, lineEnd...)
	*c.held = b
}

func appendHead(b []byte, head message.Head) []byte {
	b = append(strconv.AppendInt(append(b, "HTTP/1.1 "...), int64(head.Status), 10), ' ')
	if head.Reason == "" {
		head.Reason = http.StatusText(head.Status)
	}
	return append(append(append(b, head.Reason...), lineEnd...), head.Block...)
}

// Interim implements [Responder].
func (c *Conn) Interim(head message.Head) {
	if c.Request.Version == "1.1" {
		_ = c.send(appendHead(nil, head), lineEnd) // a failure shows in what follows
	}
}

// StartVerbatim takes the place of Start for a response that ends with the connection.
func (c *Conn) StartVerbatim(head string) {
	b := append(c.hold(), head...)
	*c.held, c.framing, c.persistent = b, untilClose, false
}

// Establish answers a CONNECT, in place of Start.
func (c *Conn) Establish(added []byte) {
	b := append(append(append(c.hold(), "HTTP/1.1 200 OK\r\n"...), added...), lineEnd...)
	*c.held = b
}

func (c *Conn) hold() []byte {
	if c.held == nil {
		c.held = headBuffers.Get().(*[]byte)
		*c.held = (*c.held)[:0]
	}
	return *c.held
}

// send writes what is held, then body and tail, in one system call.
func (c *Conn) send(body, tail []byte) error {
	if c.aborted {
		return errAborted
	}
	var err error
	if head := c.hold(); c.secure != nil {
		err = c.secure.send(c.held, body, tail)
	} else {
		c.parts = [...][]byte{head, body, tail}
		c.vector = c.parts[:]
		_, err = c.vector.WriteTo(c.tcp)
	}
	headBuffers.Put(c.held)
	c.held, c.aborted = nil, err != nil
	return err
}

func (c *Conn) Write(p []byte) (int, error) {
	var tail []byte
	switch {
	case c.framing == noBody || len(p) == 0:
		return len(p), nil
	case c.framing == chunked:
		b := append(strconv.AppendInt(c.hold(), int64(len(p)), 16), lineEnd...)
		*c.held, tail = b, lineEnd
	case c.framing == counted && int64(len(p)) > c.remaining:
		c.Abort()
		return 0, errPastLength
	}
	c.remaining -= int64(len(p))
	if err := c.send(p, tail); err != nil {
		return 0, err
	}
	return len(p), nil
}

// ReadFrom sends part of a file by sendfile.
func (c *Conn) ReadFrom(r io.Reader) (int64, error) {
	if part, ok := r.(*io.LimitedReader); !ok || c.framing != counted || part.N > c.remaining || c.secure != nil {
		return buffer.Copy(c, r)
	}
	c.Flush()
	if c.aborted {
		return 0, errAborted
	}
	n, err := c.tcp.ReadFrom(r)
	c.remaining -= n
	c.aborted = err != nil
	return n, err
}

// Flush implements [Responder].
func (c *Conn) Flush() {
	if c.held != nil {
		_ = c.send(nil, nil)
	}
}

// Abort implements [Responder].
func (c *Conn) Abort() { c.aborted = true }

func (c *Conn) endBody() {
	switch {
	case c.framing == unstarted, c.framing == counted && c.remaining > 0:
		c.Abort()
	case c.framing == chunked:
		_ = c.send([]byte("0\r\n\r\n"), nil)
	default:
		c.Flush()
	}
}

package front

import (
	"bytes"
	"time"
)

// sniffTimeout is how long a first line that could still become HTTP may take.
const sniffTimeout = time.Second

// AwaitBytes waits until the client has sent something. A zero timeout is the
// idle timeout. [Conn.Interrupt] ends the wait.
func (c *Conn) AwaitBytes(timeout time.Duration, armed func()) error {
	if timeout == 0 {
		timeout = idleTimeout
	}
	c.setReadDeadline(time.Now().Add(timeout))
	if armed != nil {
		armed()
	}
	_, err := c.reader().Peek(1)
	return err
}

// Interrupt may be called by any goroutine once AwaitBytes has called armed.
func (c *Conn) Interrupt() { _ = c.tcp.SetReadDeadline(time.Now()) }

// SpeaksHTTP reports whether the client opens as a browser talking to an
// origin does. It consumes nothing.
func (c *Conn) SpeaksHTTP() bool {
	c.setReadDeadline(time.Now().Add(sniffTimeout))
	for want := 1; ; want = c.in.Buffered() + 1 {
		if _, err := c.reader().Peek(want); err != nil {
			return false
		}
		seen, _ := c.in.Peek(c.in.Buffered())
		if isHTTP, sure := classify(seen); sure || len(seen) == bufferSize {
			return isHTTP
		}
	}
}

// classify looks for "METHOD /path HTTP/1.x". Whatever else claims to be HTTP
// (CONNECT, a full URL, HTTP/2) is meant for the far end, not for a cache.
func classify(seen []byte) (isHTTP, sure bool) {
	line, _, whole := bytes.Cut(seen, []byte("\n"))
	method, rest, _ := bytes.Cut(line, []byte(" "))
	if len(bytes.Trim(method, "ABCDEFGHIJKLMNOPQRSTUVWXYZ-")) > 0 || len(rest) > 0 && (rest[0] != '/' || len(method) == 0) {
		return false, true
	}
	if !whole {
		return len(rest) > 0, false
	}
	rest = bytes.TrimSuffix(rest, []byte("\r"))
	return bytes.Count(rest, []byte(" ")) == 1 &&
		(bytes.HasSuffix(rest, []byte(" HTTP/1.1")) || bytes.HasSuffix(rest, []byte(" HTTP/1.0"))), true
}

package front

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"meshcache/proxy/internal/message"
)

const (
	bufferSize = 4 << 10
	// lingerTime lets a client read its answer before unread bytes of its own
	// make the kernel reset the connection.
	lingerTime = 500 * time.Millisecond
)

var errSlowHead = &message.Refusal{Status: http.StatusRequestTimeout, Reason: "the request's head took over 20 s"}

// A Conn is a visitor's connection and the current request on it. It is that
// request's [Responder].
type Conn struct {
	Client  netip.Addr
	Request message.Request

	server         *Server
	tcp            *net.TCPConn
	raw            syscall.RawConn
	poll           func(fd uintptr) bool // pollOnce, bound once
	source         source
	in             *bufio.Reader // nil while idle
	busy, draining atomic.Bool
	headBytes      int
	idleSince      time.Time // when the read deadline was last set for an idle wait

	body  *body
	watch *watch
	response
}

func newConn(s *Server, tcp *net.TCPConn) *Conn {
	client, _ := tcp.RemoteAddr().(*net.TCPAddr)
	c := &Conn{server: s, tcp: tcp, Client: client.AddrPort().Addr().Unmap()}
	c.raw, _ = tcp.SyscallConn() // fails only for a nil connection
	c.poll, c.source = c.pollOnce, source{conn: c, fd: -1}
	return c
}

// TCP returns the socket.
func (c *Conn) TCP() *net.TCPConn { return c.tcp }

// Serve calls handle for each request until the connection is done.
func (c *Conn) Serve(handle func()) {
	for c.readRequest() {
		handle()
		if !c.finish() {
			return
		}
	}
}

func (c *Conn) readRequest() bool {
	c.response, c.body = response{}, nil
	clear(c.Request.Fields) // or they keep their head alive, uncharged
	c.Request = message.Request{Fields: c.Request.Fields[:0]}
	c.chargeHead(0)
	if c.busy.Store(false); c.draining.Load() {
		return false
	}
	if time.Since(c.idleSince) > time.Second {
		c.idleSince = time.Now()
		_ = c.tcp.SetReadDeadline(c.idleSince.Add(idleTimeout))
	}
	if !c.awaitRequest() {
		return false
	}
	c.busy.Store(true)
	head, err := c.readHead()
	if err == nil {
		if refusal := c.Request.Parse(head); refusal != nil {
			err = refusal
		}
	}
	if err != nil {
		if refusal, ok := errors.AsType[*message.Refusal](err); ok {
			c.Refuse(refusal)
		}
		return false
	}
	c.persistent = c.Request.Persistent()
	if c.Request.Length != 0 {
		c.body = newBody(c)
	}
	return true
}

func (c *Conn) setReadDeadline(t time.Time) {
	c.idleSince = time.Time{}
	_ = c.tcp.SetReadDeadline(t)
}

func (c *Conn) readHead() (string, error) {
	buffered, _ := c.in.Peek(c.in.Buffered())
	if end := bytes.Index(buffered, []byte("\n\r\n")); end > 0 && buffered[0] > ' ' && !bytes.Contains(buffered[:end+1], []byte("\n\n")) {
		head := string(buffered[:end+1])
		_, _ = c.in.Discard(end + len("\n\r\n"))
		return head, nil
	}
	c.setReadDeadline(time.Now().Add(headTimeout))
	var head []byte
	for lineStart := 0; ; {
		part, err := c.in.ReadSlice('\n')
		head = append(head, part...)
		switch line := string(head[lineStart:min(len(head), lineStart+3)]); {
		case errors.Is(err, os.ErrDeadlineExceeded) && len(head) > 0:
			return "", errSlowHead
		case err != nil && !errors.Is(err, bufio.ErrBufferFull):
			return "", err
		case lineStart == 0 && len(head) > message.MaxTarget+bufferSize:
			return "", message.ErrTargetTooLong
		case len(head) > message.MaxHead:
			return "", message.ErrHeadTooLarge
		case len(head) > bufferSize && !c.chargeHead(len(head)):
			return "", errHeadBudget
		case line != "\r\n" && line != "\n":
			if err == nil {
				lineStart = len(head)
			}
		case lineStart > 0:
			return string(head), nil
		default:
			head = head[:0] // an empty line may come before a request
		}
	}
}

// finish completes the response and reports whether another may follow.
func (c *Conn) finish() bool {
	c.stopWatching()
	if c.hijacked {
		return false
	}
	c.endBody()
	drained := c.body == nil || c.body.close()
	switch {
	case c.aborted && c.framing == untilClose:
		c.reset()
	case !drained:
		c.linger()
	}
	return drained && c.persistent && !c.aborted
}

// Refuse answers with an error and ends the connection.
func (c *Conn) Refuse(r *message.Refusal) {
	c.sendRefusal(r)
	c.linger()
}

func (c *Conn) sendRefusal(r *message.Refusal) {
	c.Request, c.response = message.Request{Version: "1.1"}, response{}
	Refuse(c, r, []byte("Via: 1.1 meshcache\r\nCache-Status: meshcache; detail=refused\r\n"))
}

// Refuse sends a refusal as plain text.
func Refuse(out Responder, r *message.Refusal, added []byte) {
	text := "meshcache: " + r.Reason + "\n"
	out.Start(r.Status, int64(len(text)),
		"Content-Type: text/plain; charset=utf-8\r\nX-Content-Type-Options: nosniff\r\nCache-Control: no-store\r\n", added)
	_, _ = io.WriteString(out, text)
}

func (c *Conn) linger() {
	_ = c.tcp.CloseWrite()
	c.setReadDeadline(time.Now().Add(lingerTime))
	_, _ = io.CopyN(io.Discard, c.tcp, 1<<20)
}

func (c *Conn) reset() {
	_ = c.tcp.SetLinger(0)
	_ = c.tcp.Close()
}

// Hijack hands over the socket, and the bytes read from it but not used. The
// server still closes it when the handler returns.
func (c *Conn) Hijack() (*net.TCPConn, []byte) {
	c.stopWatching()
	c.Flush()
	c.hijacked = true
	c.busy.Store(true)
	c.setReadDeadline(time.Time{})
	var early []byte
	if c.in != nil {
		early, _ = c.in.Peek(c.in.Buffered())
		_, _ = c.in.Discard(len(early))
	}
	return c.tcp, early
}

// A Hijacker is a [Responder] that can switch protocols.
type Hijacker interface {
	HijackBuffered() (net.Conn, *bufio.ReadWriter, error)
}

// HijackBuffered is Hijack in net/http's form.
func (c *Conn) HijackBuffered() (net.Conn, *bufio.ReadWriter, error) {
	tcp, early := c.Hijack()
	in := bufio.NewReader(bytes.NewReader(early))
	_, _ = in.Peek(len(early))
	return tcp, bufio.NewReadWriter(in, bufio.NewWriterSize(tcp, 1)), nil
}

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

var (
	errSlowHead = &message.Refusal{Status: http.StatusRequestTimeout, Reason: "the request's head took over 20 s"}
	errCutHead  = &message.Refusal{Status: http.StatusBadRequest, Reason: "the request's head has no end"}
)

// A Conn is a visitor's connection and the current request on it. It is that
// request's [Responder].
type Conn struct {
	Client  netip.Addr
	Request message.Request
	RawHead string // the request's head as it came

	*slot
	secure    *Secure // or nil
	raw       syscall.RawConn
	poll      func(fd uintptr) bool // pollOnce, bound once
	source    source
	in        *bufio.Reader // nil while idle
	idleSince time.Time     // when the read deadline was last set for an idle wait
	headBytes int

	body     *body
	watch    *watch
	watching bool // for this request
	response
}

// A slot is a socket as its server keeps track of it.
type slot struct {
	server         *Server
	tcp            *net.TCPConn
	busy, draining atomic.Bool
	idleAt         atomic.Int32 // in the server's seconds
	overflows      bool
	load           load // guarded by server.mu
}

func newConn(s *slot) *Conn {
	client, _ := s.tcp.RemoteAddr().(*net.TCPAddr)
	c := &Conn{slot: s, Client: client.AddrPort().Addr().Unmap()}
	c.raw, _ = s.tcp.SyscallConn() // fails only for a nil connection
	c.poll, c.source = c.pollOnce, source{conn: c, fd: -1}
	return c
}

// TCP returns the socket.
func (c *Conn) TCP() *net.TCPConn { return c.tcp }

// Serve calls handle for each request until the connection is done. It stops
// early at what it cannot take for a request, and returns why. RawHead then has
// all of that which has been read, for the caller to refuse or to pass on.
func (c *Conn) Serve(handle func()) *message.Refusal {
	for c.awaitNext() {
		if err := c.readRequest(); err != nil {
			refusal, _ := errors.AsType[*message.Refusal](err)
			return refusal
		}
		handle()
		if !c.finish() {
			break
		}
	}
	return nil
}

func (c *Conn) awaitNext() bool {
	c.response, c.body, c.RawHead = response{}, nil, ""
	clear(c.Request.Fields) // or they keep their head alive, uncharged
	c.Request = message.Request{Fields: c.Request.Fields[:0]}
	c.chargeHead(0)
	if time.Since(c.idleSince) > time.Second {
		c.idleSince = time.Now()
		c.idleAt.Store(c.server.seconds(c.idleSince))
		_ = c.tcp.SetReadDeadline(c.idleSince.Add(idleTimeout))
	}
	c.busy.Store(false)
	return !c.draining.Load() && c.awaitRequest()
}

func (c *Conn) readRequest() (err error) {
	c.busy.Store(true)
	c.RawHead, err = c.readHead()
	if err != nil {
		return err
	}
	if refusal := c.Request.Parse(c.RawHead); refusal != nil {
		return refusal
	}
	c.persistent = c.Request.Persistent()
	if c.Request.Length != 0 {
		c.body = newBody(c)
	}
	return nil
}

func (c *Conn) setReadDeadline(t time.Time) {
	c.idleSince = time.Time{}
	_ = c.tcp.SetReadDeadline(t)
}

// readHead returns what it has consumed also with a refusal.
func (c *Conn) readHead() (string, error) {
	buffered, _ := c.in.Peek(c.in.Buffered())
	if end := bytes.Index(buffered, []byte("\n\r\n")); end > 0 && buffered[0] > ' ' && !bytes.Contains(buffered[:end+1], []byte("\n\n")) {
		head := string(buffered[:end+len("\n\r\n")])
		_, _ = c.in.Discard(len(head))
		return head, nil
	}
	c.setReadDeadline(time.Now().Add(headTimeout))
	var head []byte
	for lineStart := 0; ; {
		part, err := c.in.ReadSlice('\n')
		head = append(head, part...)
		switch line := string(head[lineStart:min(len(head), lineStart+3)]); {
		case errors.Is(err, os.ErrDeadlineExceeded) && len(head) > 0:
			return string(head), errSlowHead
		case errors.Is(err, io.EOF) && len(head) > 0:
			return string(head), errCutHead
		case err != nil && !errors.Is(err, bufio.ErrBufferFull):
			return "", err
		case lineStart == 0 && len(head) > message.MaxTarget+bufferSize:
			return string(head), message.ErrTargetTooLong
		case len(head) > message.MaxHead:
			return string(head), message.ErrHeadTooLarge
		case len(head) > bufferSize && !c.chargeHead(len(head)):
			return string(head), errHeadBudget
		case line == "\r\n" && lineStart == 0, line == "\n" && lineStart == 0:
			head = head[:0] // an empty line may come before a request
		case line == "\r\n", line == "\n":
			return string(head), nil
		case err == nil && lineStart == 0 && !bytes.Contains(head, []byte(" HTTP/")):
			return string(head), nil // no more lines need follow, and it will not parse
		case err == nil:
			lineStart = len(head)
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
	const plain = "Content-Type: text/plain; charset=utf-8\r\nX-Content-Type-Options: nosniff\r\nCache-Control: no-store\r\n"
	out.Start(message.Head{Status: r.Status, Length: int64(len(text)), Block: plain}, added)
	_, _ = io.WriteString(out, text)
}

func (c *Conn) linger() {
	if c.secure != nil {
		_ = c.secure.CloseWrite()
	}
	_ = c.tcp.CloseWrite()
	c.setReadDeadline(time.Now().Add(lingerTime))
	_, _ = io.CopyN(io.Discard, c.tcp, 1<<20)
}

func (s *slot) reset() {
	_ = s.tcp.SetLinger(0)
	_ = s.tcp.Close()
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

// HijackBuffered is Hijack in net/http's form.
func (c *Conn) HijackBuffered() (net.Conn, *bufio.ReadWriter, error) {
	tcp, early := c.Hijack()
	var conn net.Conn = tcp
	if c.secure != nil {
		conn = c.secure
	}
	in := bufio.NewReader(bytes.NewReader(early))
	_, _ = in.Peek(len(early))
	return conn, bufio.NewReadWriter(in, bufio.NewWriterSize(conn, 1)), nil
}

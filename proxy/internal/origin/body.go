package origin

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"meshcache/proxy/internal/message"
)

// Quantum is the amount of a body by which the speeds of sources are compared.
const Quantum = 64 << 10

var readers = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, 8<<10) }}

// A Body is a response's body, counted as uplink traffic. It holds the
// connection until it has been read to its end or closed.
type Body struct {
	conn      *conn
	pool      *Pool
	uplink    *Uplink
	release   context.CancelCauseFunc
	uploading atomic.Bool
	finished  atomic.Bool // the visitor has ended its side

	// Used by the reader alone.
	in       *bufio.Reader
	framing  message.Framing
	left     int64 // if counted
	chunks   message.ChunkReader
	reusable bool
	ended    bool
	spent    time.Duration // in Read, on the current quantum
	arrived  int

	mu       sync.Mutex
	unhook   [2]func() bool // from the request's contexts
	released bool           // the connection is no longer this body's
}

func newBody(a *attempt, c *conn) *Body {
	b := &Body{conn: c, pool: a.request.Pool, uplink: a.uplink, release: a.cancel, in: readers.Get().(*bufio.Reader)}
	b.in.Reset(c)
	b.unhook[0] = context.AfterFunc(a.ctx, c.close)
	return b
}

func (b *Body) finishWith(finished context.Context) {
	b.unhook[1] = context.AfterFunc(finished, func() {
		b.finished.Store(true)
		if !b.uploading.Load() {
			b.conn.closeWrite()
		}
	})
}

// FinishWith tells the origin that nothing more will be sent, once finished
// has ended. It suits a body that is one visitor's alone.
func (b *Body) FinishWith(finished context.Context) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.released && (b.unhook[1] == nil || b.unhook[1]()) {
		b.finishWith(finished)
	}
}

func (b *Body) frame(head *message.Response, request *Request) {
	b.framing, b.left, b.chunks.In = head.Framing, head.Length, b.in
	// These schemes log in the connection, which only its own visitor may have again.
	b.reusable = head.Persistent() && request.Persistent() && (b.pool.Private || !LogsInConnection(request.Fields))
	if !head.Irregular && head.Status != http.StatusSwitchingProtocols && b.empty() {
		b.end()
	}
}

// LogsInConnection reports whether a request's credentials hold for all that
// follows on its connection.
func LogsInConnection(request message.Fields) bool {
	scheme, _, _ := strings.Cut(request.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "NTLM") || strings.EqualFold(scheme, "Negotiate")
}

func (b *Body) empty() bool {
	return b.framing == message.NoBody || b.framing == message.Counted && b.left == 0
}

// Arrived reports whether all of the body is here, so that no Read will wait.
func (b *Body) Arrived() bool {
	return b.ended || b.framing == message.Counted && b.left <= int64(b.in.Buffered())
}

func (b *Body) Read(p []byte) (n int, err error) {
	if b.ended || b.empty() {
		return 0, io.EOF
	}
	began := time.Now()
	switch b.framing {
	case message.Chunked:
		n, err = b.chunks.Read(p)
	case message.Counted:
		n, err = b.in.Read(p[:min(int64(len(p)), b.left)])
		b.left -= int64(n)
		if b.left == 0 {
			err = io.EOF
		} else if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
	default:
		n, err = b.in.Read(p)
	}
	b.account(n, time.Since(began))
	if errors.Is(err, io.EOF) {
		b.end()
	}
	return n, err
}

func (b *Body) account(n int, took time.Duration) {
	b.uplink.received(n)
	b.spent, b.arrived = b.spent+took, b.arrived+n
	if b.arrived >= Quantum {
		if b.framing == message.Counted { // a stream comes at its sender's pace, not the link's
			b.uplink.timed(b.spent * Quantum / time.Duration(b.arrived))
		}
		b.spent, b.arrived = 0, 0
	}
}

// end frees the connection for the next request, if nothing is left on it.
func (b *Body) end() {
	clean := b.reusable && b.in.Buffered() == 0 && !b.uploading.Load()
	b.in.Reset(nil)
	readers.Put(b.in)
	b.in, b.chunks.In, b.ended = nil, nil, true
	switch own, untouched := b.detach(); {
	case own && untouched && clean:
		b.pool.put(b.conn)
	case own:
		b.conn.close()
	}
}

// detach reports whether the connection was still this body's, and whether no
// context has acted on it.
func (b *Body) detach() (own, untouched bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	own, untouched, b.released = !b.released, true, true
	for _, unhook := range b.unhook {
		if unhook != nil && !unhook() {
			untouched = false
		}
	}
	return own, untouched
}

func (b *Body) abandon() {
	if own, _ := b.detach(); own {
		b.conn.close()
	}
}

// Close may be called during a Read, which it ends.
func (b *Body) Close() error {
	b.abandon()
	b.release(nil)
	return nil
}

// Hijack returns the connection after an irregular head or a switch of
// protocols, and what has been read from it beyond that head. Close closes it.
func (b *Body) Hijack() (net.Conn, []byte) {
	early, _ := b.in.Peek(b.in.Buffered())
	return b.conn.Conn, early
}

// Upgraded returns the connection after a switch of protocols.
func (b *Body) Upgraded() io.ReadWriteCloser {
	conn, early := b.Hijack()
	return upgraded{b.uplink.Count(io.MultiReader(bytes.NewReader(early), conn)), conn, b}
}

type upgraded struct {
	io.Reader
	io.Writer
	body *Body
}

func (u upgraded) Close() error { return u.body.Close() }

func (u upgraded) CloseWrite() error {
	u.body.conn.closeWrite()
	return nil
}

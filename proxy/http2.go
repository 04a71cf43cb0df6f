package proxy

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/textproto"
	"strconv"
	"strings"
	"sync"
	"time"

	"meshcache/proxy/internal/buffer"
	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/message"
)

// An http2Server is net/http's, on connections whose handshake is done. It is
// its own listener.
type http2Server struct {
	server   http.Server
	stall    time.Duration // for a visitor to take a write
	started  sync.Once
	conns    chan net.Conn
	stopping sync.Once
	stopped  chan struct{}
}

type sessionConn struct {
	net.Conn
	session *session
}

type sessionKey struct{}

func newHTTP2Server(p *Proxy) *http2Server {
	s := &http2Server{stall: front.StallTimeout, conns: make(chan net.Conn), stopped: make(chan struct{})}
	s.server = http.Server{
		Handler: http.HandlerFunc(p.serveHTTP2), DisableGeneralOptionsHandler: true, Protocols: new(http.Protocols),
		ReadHeaderTimeout: 20 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: message.MaxHead,
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: 32, MaxReadFrameSize: 16 << 10,
			MaxReceiveBufferPerConnection: 128 << 10, MaxReceiveBufferPerStream: 64 << 10,
		},
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug), // its lines name visitors
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, sessionKey{}, conn.(sessionConn).session)
		},
	}
	s.server.Protocols.SetUnencryptedHTTP2(true) // as far as it can tell
	return s
}

// serve returns when the connection is closed.
func (s *http2Server) serve(conn sessionConn, closed <-chan struct{}) {
	s.started.Do(func() {
		s.server.WriteTimeout = s.stall
		go func() { _ = s.server.Serve(s) }()
	})
	select {
	case s.conns <- conn:
		<-closed
	case <-s.stopped:
	}
}

func (s *http2Server) shutdown(ctx context.Context) {
	_ = s.Close()
	_ = s.server.Shutdown(ctx) // the front server cuts what is left
}

func (s *http2Server) Accept() (net.Conn, error) {
	select {
	case conn := <-s.conns:
		return conn, nil
	case <-s.stopped:
		return nil, net.ErrClosed
	}
}

func (s *http2Server) Close() error {
	s.stopping.Do(func() { close(s.stopped) })
	return nil
}

func (s *http2Server) Addr() net.Addr { return &net.TCPAddr{} }

// growStack has a new goroutine take the stack for a hit in one step, while it has
// few frames to move. Growing by degrees was a sixth of a small hit's work.
//
//go:noinline
func growStack(at int) byte {
	var room [4 << 10]byte
	return room[at]
}

func (p *Proxy) serveHTTP2(w http.ResponseWriter, r *http.Request) {
	growStack(0)
	s := r.Context().Value(sessionKey{}).(*session)
	stream := &http2Stream{w: w, ctx: r.Context(), stall: p.http2.stall, armed: time.Now()}
	stream.head = message.Request{
		Method: r.Method, Target: r.RequestURI, Version: "2", Length: r.ContentLength,
		Fields: append(message.FromHeader(r.Header), message.Field{Name: "Host", Value: r.Host}),
	}
	var body io.Reader
	if r.ContentLength != 0 {
		body = r.Body
	}
	release, refusal := p.front.Stream(s.client, &stream.head, func() context.Context {
		if s.dialled.IsValid() { // an intercepted request is never refused
			return stream.Context()
		}
		return nil
	})
	if refusal != nil {
		front.Refuse(stream, refusal, nil)
		return
	}
	defer release()
	if s.dialled.IsValid() && p.front.Full() {
		w.Header().Set("Connection", "close") // the visitor's next connection goes around the cache
	}
	if !p.serveVisitor(s, &stream.head, body, stream) || stream.aborted {
		panic(http.ErrAbortHandler)
	}
	stream.arm() // the end of the body may still be in net/http's buffer
}

// An http2Stream is net/http's ResponseWriter as a [front.Responder].
//
// A stream can stall with nothing pending for the kernel to notice, so its writes
// need a deadline. Moving that is costly. A hit makes do with the server's own, and
// moves it now and then. A response that waits for others has one only while it writes.
type http2Stream struct {
	w    http.ResponseWriter
	ctx  context.Context
	head message.Request

	stall     time.Duration
	armed     time.Time // when the deadline was set; zero if there is none
	waits     bool
	streaming bool
	aborted   bool
}

func (s *http2Stream) Start(head message.Head, added []byte) {
	header := s.w.Header()
	header["Content-Type"] = nil // or net/http guesses one
	values := make([]string, 0, 16)
	for _, block := range [...]string{string(head.Block), string(added)} {
		for line := range strings.Lines(block) {
			name, value, _ := strings.Cut(line[:len(line)-len("\r\n")], ": ")
			if name = textproto.CanonicalMIMEHeaderKey(name); header[name] != nil {
				header[name] = append(header[name], value)
				continue
			}
			values = append(values, value)
			header[name] = values[len(values)-1 : len(values) : len(values)]
		}
	}
	if head.Length != message.Unknown && !message.Bodiless(head.Status) {
		header["Content-Length"] = []string{strconv.FormatInt(head.Length, 10)}
	}
	s.w.WriteHeader(head.Status)
}

// Interim leaves 100 Continue to net/http, which sends it when the body is read.
func (s *http2Stream) Interim(head message.Head) {
	if head.Status == http.StatusEarlyHints {
		s.w.Header()["Link"] = head.Block.Fields().Header()["Link"]
		s.w.WriteHeader(head.Status)
		s.w.Header().Del("Link")
	}
}

func (s *http2Stream) Write(p []byte) (int, error) {
	s.arm()
	n, err := s.w.Write(p)
	if s.streaming {
		_ = http.NewResponseController(s.w).Flush()
	}
	if s.waits {
		s.disarm()
	}
	return n, err
}

func (s *http2Stream) arm() {
	if time.Since(s.armed) > s.stall/16 {
		s.armed = time.Now()
		_ = http.NewResponseController(s.w).SetWriteDeadline(s.armed.Add(s.stall))
	}
}

func (s *http2Stream) disarm() {
	if !s.armed.IsZero() {
		s.armed = time.Time{}
		_ = http.NewResponseController(s.w).SetWriteDeadline(time.Time{})
	}
}

// Context is asked for by whoever is about to wait.
func (s *http2Stream) Context() context.Context {
	s.waits = true
	s.disarm()
	return s.ctx
}

// Flush also has every later write flushed: only a body that is still arriving
// has its head flushed.
func (s *http2Stream) Flush() {
	s.streaming = true
	_ = http.NewResponseController(s.w).Flush()
}

func (s *http2Stream) ReadFrom(source io.Reader) (int64, error) { return buffer.Copy(s, source) }
func (s *http2Stream) Abort()                                   { s.aborted = true }
func (s *http2Stream) Finished() context.Context                { return context.Background() }

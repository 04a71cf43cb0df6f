package proxy

import (
	"bufio"
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"runtime"
	"strconv"
	"sync"
	"time"

	"meshcache/proxy/internal/buffer"
	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/message"
)

// A secureServer speaks HTTP/1.1 and HTTP/2 on connections whose handshake is
// done. It is the listener of its own http.Server.
type secureServer struct {
	server     http.Server
	handshakes chan struct{} // an element for each that is being computed
	stall      time.Duration // for a visitor to take a write
	started    sync.Once
	conns      chan net.Conn
	stopping   sync.Once
	stopped    chan struct{}
}

type connKey struct{}

func newSecureServer(p *Proxy) *secureServer {
	s := &secureServer{stall: front.StallTimeout, conns: make(chan net.Conn), stopped: make(chan struct{})}
	s.handshakes = make(chan struct{}, runtime.GOMAXPROCS(0))
	s.server = http.Server{
		Handler: http.HandlerFunc(p.serveSecure), DisableGeneralOptionsHandler: true,
		ReadHeaderTimeout: 20 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: message.MaxHead,
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: 32, MaxReadFrameSize: 16 << 10,
			MaxReceiveBufferPerConnection: 128 << 10, MaxReceiveBufferPerStream: 64 << 10,
		},
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug), // its lines name visitors
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, connKey{}, &conn.(*tls.Conn).NetConn().(*undecidedConn).session)
		},
	}
	return s
}

// serve returns when the connection is closed.
func (s *secureServer) serve(conn *tls.Conn, closed <-chan struct{}) {
	s.started.Do(func() { go func() { _ = s.server.Serve(s) }() })
	select {
	case s.conns <- conn:
		<-closed
	case <-s.stopped:
	}
}

func (s *secureServer) shutdown(ctx context.Context) {
	_ = s.Close()
	_ = s.server.Shutdown(ctx) // the front server cuts what is left
}

func (s *secureServer) Accept() (net.Conn, error) {
	select {
	case conn := <-s.conns:
		return conn, nil
	case <-s.stopped:
		return nil, net.ErrClosed
	}
}

func (s *secureServer) Close() error {
	s.stopping.Do(func() { close(s.stopped) })
	return nil
}

func (s *secureServer) Addr() net.Addr { return &net.TCPAddr{} }

func (p *Proxy) serveSecure(w http.ResponseWriter, r *http.Request) {
	s := r.Context().Value(connKey{}).(*session)
	out := &secureResponder{w: w, ctx: r.Context(), stall: p.secure.stall}
	head := &message.Request{
		Method: r.Method, Target: r.RequestURI, Version: r.Proto[len("HTTP/"):], Length: r.ContentLength,
		Fields: message.FromHeader(r.Header).With("Host", r.Host),
	}
	if r.ProtoMajor == 2 {
		head.Version = "2"
	}
	var body io.Reader
	if r.ContentLength != 0 {
		body = r.Body
		_ = http.NewResponseController(w).EnableFullDuplex()
	}
	release, refusal := p.front.Stream(s.patience(r.Context()), s.client, head)
	if refusal != nil {
		front.Refuse(out, refusal, nil)
		return
	}
	defer release()
	if s.dialled.IsValid() && p.front.Full() {
		w.Header().Set("Connection", "close") // the visitor's next connection goes around the cache
	}
	if !p.serveVisitor(s, head, body, out) || out.aborted {
		panic(http.ErrAbortHandler)
	}
	if r.ProtoMajor == 2 { // the end of the body may still be in net/http's buffer
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(out.stall))
	}
}

var noPatience = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// patience is how long a request waits for room: an intercepted one is never refused.
func (s *session) patience(request context.Context) context.Context {
	if s.dialled.IsValid() {
		return request
	}
	return noPatience
}

// A secureResponder is net/http's ResponseWriter as a [front.Responder].
type secureResponder struct {
	w         http.ResponseWriter
	ctx       context.Context
	stall     time.Duration
	streaming bool
	aborted   bool
}

func (r *secureResponder) Start(head message.Head, added []byte) {
	header := r.w.Header()
	header["Content-Type"] = nil // or net/http guesses one
	for _, f := range (head.Block + message.Block(added)).Fields() {
		header.Add(f.Name, f.Value)
	}
	if head.Length != message.Unknown && !message.Bodiless(head.Status) {
		header.Set("Content-Length", strconv.FormatInt(head.Length, 10))
	}
	r.w.WriteHeader(head.Status)
}

// Interim leaves 100 Continue to net/http, which sends it when the body is read.
func (r *secureResponder) Interim(head message.Head) {
	if head.Status == http.StatusEarlyHints {
		r.w.Header()["Link"] = head.Block.Fields().Header()["Link"]
		r.w.WriteHeader(head.Status)
		r.w.Header().Del("Link")
	}
}

func (r *secureResponder) Write(p []byte) (int, error) {
	// An HTTP/2 stream can stall with nothing pending for the kernel to notice.
	control := http.NewResponseController(r.w)
	_ = control.SetWriteDeadline(time.Now().Add(r.stall))
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	n, err := r.w.Write(p)
	if r.streaming {
		r.Flush()
	}
	return n, err
}

func (r *secureResponder) ReadFrom(source io.Reader) (int64, error) { return buffer.Copy(r, source) }
func (r *secureResponder) Abort()                                   { r.aborted = true }
func (r *secureResponder) Context() context.Context                 { return r.ctx }

func (r *secureResponder) Finished() context.Context { return context.Background() }

// Flush also has every later write flushed: only a body that is still arriving
// has its head flushed.
func (r *secureResponder) Flush() {
	r.streaming = true
	_ = http.NewResponseController(r.w).Flush()
}

func (r *secureResponder) HijackBuffered() (net.Conn, *bufio.ReadWriter, error) {
	return http.NewResponseController(r.w).Hijack()
}

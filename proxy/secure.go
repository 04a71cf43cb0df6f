package proxy

import (
	"bufio"
	"context"
	"crypto/rand"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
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
	server    http.Server
	ticketKey [32]byte
	stall     time.Duration // for a visitor to take a write
	started   sync.Once
	conns     chan net.Conn
	stopping  sync.Once
	stopped   chan struct{}
}

type connKey struct{}

func newSecureServer(p *Proxy) *secureServer {
	s := &secureServer{stall: front.StallTimeout, conns: make(chan net.Conn), stopped: make(chan struct{})}
	_, _ = rand.Read(s.ticketKey[:])
	s.server = http.Server{
		Handler: http.HandlerFunc(p.serveSecure), DisableGeneralOptionsHandler: true,
		ReadHeaderTimeout: 20 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: message.MaxHead,
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: 32, MaxReadFrameSize: 16 << 10,
			MaxReceiveBufferPerConnection: 128 << 10, MaxReceiveBufferPerStream: 64 << 10,
		},
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug), // its lines name visitors
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, connKey{}, conn.(*tls.Conn).NetConn())
		},
	}
	return s
}

// config decides at the ClientHello, which a resumed session has too.
func (s *secureServer) config(choose func(*tls.ClientHelloInfo) (*tls.Certificate, error)) *tls.Config {
	return &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		certificate, err := choose(hello)
		if err != nil {
			return nil, err
		}
		config := &tls.Config{Certificates: []tls.Certificate{*certificate}, NextProtos: []string{"h2", "http/1.1"}}
		config.SetSessionTicketKeys([][32]byte{s.ticketKey})
		return config, nil
	}}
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
	client, _ := netip.ParseAddrPort(r.RemoteAddr)
	out := &secureResponder{w: w, ctx: r.Context(), stall: p.secure.stall}
	request := &message.Request{
		Method: r.Method, Target: r.RequestURI, Version: r.Proto[len("HTTP/"):], Length: r.ContentLength,
		Fields: message.FromHeader(r.Header).With("Host", r.Host),
	}
	x := &exchange{request: request, out: out, client: client.Addr().Unmap(), secured: r.Context().Value(connKey{}).(*undecidedConn).site}
	if r.ProtoMajor == 2 {
		request.Version = "2"
	}
	if r.ContentLength != 0 {
		x.body = r.Body
		_ = http.NewResponseController(w).EnableFullDuplex()
	}
	release, refusal := p.front.Stream(x.client, request)
	if refusal != nil {
		front.Refuse(out, refusal, nil)
		return
	}
	defer release()
	p.serve(x)
	if out.aborted || x.status == 0 {
		panic(http.ErrAbortHandler)
	}
	if r.ProtoMajor == 2 { // the end of the body may still be in net/http's buffer
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(out.stall))
	}
}

// A secureResponder is net/http's ResponseWriter as a [front.Responder].
type secureResponder struct {
	w         http.ResponseWriter
	ctx       context.Context
	stall     time.Duration
	streaming bool
	aborted   bool
}

func (r *secureResponder) Start(status int, length int64, stored message.Block, added []byte) {
	header := r.w.Header()
	header["Content-Type"] = nil // or net/http guesses one
	for _, f := range (stored + message.Block(added)).Fields() {
		header.Add(f.Name, f.Value)
	}
	if length != message.Unknown && status >= http.StatusOK && status != http.StatusNoContent && status != http.StatusNotModified {
		header.Set("Content-Length", strconv.FormatInt(length, 10))
	}
	r.w.WriteHeader(status)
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

// Flush also has every later write flushed: only a body that is still arriving
// has its head flushed.
func (r *secureResponder) Flush() {
	r.streaming = true
	_ = http.NewResponseController(r.w).Flush()
}

func (r *secureResponder) HijackBuffered() (net.Conn, *bufio.ReadWriter, error) {
	return http.NewResponseController(r.w).Hijack()
}

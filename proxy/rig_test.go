package proxy

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"meshcache/cachestore"
)

const mib = cachestore.SliceSize

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func content(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// A node is a proxy with a real store, on loopback.
type node struct {
	*Proxy
	t       testing.TB
	dir     string
	address string
	client  *http.Client
	skew    atomic.Int64 // added to its uptime, which otherwise stands still
}

type crashLog struct{ t testing.TB }

func (l crashLog) Write(p []byte) (int, error) {
	l.t.Errorf("%s", p)
	return len(p), nil
}

func newNode(t testing.TB, diskSize int64, config Config) *node {
	n := &node{t: t, dir: t.TempDir()}
	log := slog.New(slog.NewTextHandler(crashLog{t}, &slog.HandlerOptions{Level: slog.LevelError}))
	store := cachestore.Open(cachestore.Config{Dir: n.dir, DiskSize: diskSize, MemorySize: mib}, log)
	n.Proxy = New(config, store, log)
	n.clock.Uptime = func() time.Duration { return time.Hour + time.Duration(n.skew.Load()) }
	n.clock.Wall = func() time.Time { return time.Unix(0, 0) } // as on an AP that has not found the time
	t.Cleanup(func() {
		n.client.CloseIdleConnections()
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		n.Shutdown(ctx)
		must(t, store.Close())
	})
	n.address = n.listen(n.ServeExplicit).Addr().String()
	n.client = &http.Client{
		Transport:     &http.Transport{Proxy: http.ProxyURL(&url.URL{Host: n.address}), DisableCompression: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return n
}

func newProxy(t testing.TB) *node { return newNode(t, 256*mib, Config{}) }

func (n *node) listen(serve func(net.Listener)) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(n.t, err)
	var serving sync.WaitGroup
	serving.Go(func() { serve(l) })
	n.t.Cleanup(func() {
		_ = l.Close()
		serving.Wait()
	})
	return l
}

func (n *node) age(d time.Duration) { n.skew.Add(int64(d)) }

// settle waits until nothing is being fetched in the background.
func (n *node) settle() {
	eventually(n.t, "all is quiet", func() bool {
		n.client.CloseIdleConnections()
		return n.Stats().Connections == 0 && n.idle()
	})
	n.fills.Wait()
}

func (p *Proxy) idle() bool {
	p.refreshes.mu.Lock()
	defer p.refreshes.mu.Unlock()
	return len(p.refreshes.objects)+len(p.tellings) == 0
}

// A reply is a whole response, or as much as came before err.
type reply struct {
	status int
	header http.Header
	body   []byte
	err    error
}

func (r reply) cacheStatus() string { return strings.Join(r.header.Values("Cache-Status"), ", ") }

// open sends a request; fields are "Name: value" lines. It may be called from any goroutine.
func (n *node) open(method, url string, body io.Reader, fields ...string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(n.t.Context(), method, url, body)
	if err != nil {
		return nil, err
	}
	for _, line := range fields {
		name, value, _ := strings.Cut(line, ": ")
		request.Header.Add(name, value)
	}
	return n.client.Do(request)
}

// begin returns the body of a GET once its head has come.
func (n *node) begin(url string, fields ...string) io.ReadCloser {
	n.t.Helper()
	response, err := n.open("GET", url, nil, fields...)
	must(n.t, err)
	n.t.Cleanup(func() { _ = response.Body.Close() })
	return response.Body
}

func (n *node) do(method, url string, fields ...string) reply {
	response, err := n.open(method, url, nil, fields...)
	if err != nil {
		return reply{err: err}
	}
	defer response.Body.Close()
	body, err := readAll(response.Body, int(response.ContentLength))
	return reply{response.StatusCode, response.Header, body, err}
}

// readAll spares the race detector the copies that io.ReadAll makes.
func readAll(r io.Reader, expected int) ([]byte, error) {
	b := bytes.NewBuffer(make([]byte, 0, expected+2*bytes.MinRead))
	_, err := b.ReadFrom(r)
	return b.Bytes(), err
}

func (n *node) get(url string, fields ...string) reply { return n.do("GET", url, fields...) }

// want checks a GET; cacheStatus is a part of that field.
func (n *node) want(url string, status int, body []byte, cacheStatus string, fields ...string) reply {
	n.t.Helper()
	r := n.get(url, fields...)
	if r.err != nil || r.status != status || body != nil && !bytes.Equal(r.body, body) || !strings.Contains(r.cacheStatus(), cacheStatus) {
		n.t.Errorf("%s %q: got %d, %d bytes (%.60q), %q, %v; want %d, %d bytes, %q",
			url, fields, r.status, len(r.body), r.body, r.cacheStatus(), r.err, status, len(body), cacheStatus)
	}
	return r
}

func (n *node) wantRange(url string, data []byte, from, to int, cacheStatus string) {
	n.t.Helper()
	r := n.want(url, 206, data[from:to], cacheStatus, fmt.Sprintf("Range: bytes=%d-%d", from, to-1))
	if got, want := r.header.Get("Content-Range"), fmt.Sprintf("bytes %d-%d/%d", from, to-1, len(data)); got != want {
		n.t.Errorf("Content-Range is %q, want %q", got, want)
	}
}

func (n *node) dial() (*net.TCPConn, *bufio.Reader) {
	conn, err := net.Dial("tcp", n.address)
	must(n.t, err)
	n.t.Cleanup(func() { _ = conn.Close() })
	must(n.t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	return conn.(*net.TCPConn), bufio.NewReader(conn)
}

// A server is an origin that counts what it is asked for and sends.
type server struct {
	*httptest.Server
	requests, bytes atomic.Int64
}

func newServer(t testing.TB, handle http.HandlerFunc) *server {
	s := new(server)
	s.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.requests.Add(1)
		handle(&meter{w, &s.bytes}, r)
	}))
	s.Config.DisableGeneralOptionsHandler = true
	s.Start()
	t.Cleanup(s.stop)
	return s
}

func (s *server) stop() {
	s.CloseClientConnections()
	s.Close()
}

func (s *server) wantRequests(t testing.TB, want int64) {
	t.Helper()
	if got := s.requests.Load(); got != want {
		t.Errorf("the origin had %d requests, want %d", got, want)
	}
}

type meter struct {
	http.ResponseWriter
	bytes *atomic.Int64
}

func (m *meter) Unwrap() http.ResponseWriter { return m.ResponseWriter }

func (m *meter) Write(p []byte) (int, error) {
	m.bytes.Add(int64(len(p)))
	return m.ResponseWriter.Write(p)
}

func set(w http.ResponseWriter, fields ...string) {
	for _, line := range fields {
		name, value, _ := strings.Cut(line, ": ")
		w.Header().Set(name, value)
	}
}

func flush(w http.ResponseWriter) { _ = http.NewResponseController(w).Flush() }

const (
	hour = "Cache-Control: max-age=3600"
	etag = `ETag: "one"`
)

// file serves data with ranges and conditions.
func file(data []byte, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		set(w, fields...)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
	}
}

// A valve stops a response after some bytes, until it is opened or cut.
type valve struct {
	after   int
	reached chan struct{}
	next    chan bool // true to go on
}

func newValve(after int) *valve { return &valve{after, make(chan struct{}), make(chan bool, 1)} }

// onFirst applies the valve to the first request only.
func (v *valve) onFirst(handle http.HandlerFunc) http.HandlerFunc {
	var used atomic.Bool
	return func(w http.ResponseWriter, r *http.Request) {
		if !used.Swap(true) {
			w = &valveWriter{ResponseWriter: w, valve: v, left: v.after, gone: r.Context().Done()}
		}
		handle(w, r)
	}
}

type valveWriter struct {
	http.ResponseWriter
	*valve
	left int
	gone <-chan struct{}
}

func (w *valveWriter) Write(p []byte) (int, error) {
	if w.left < 0 || len(p) <= w.left {
		w.left -= len(p)
		return w.ResponseWriter.Write(p)
	}
	n, _ := w.ResponseWriter.Write(p[:w.left])
	if w.left = -1; w.after > 0 {
		flush(w.ResponseWriter)
	}
	close(w.reached)
	select {
	case goOn := <-w.next:
		if goOn {
			rest, err := w.ResponseWriter.Write(p[n:])
			return n + rest, err
		}
	case <-w.gone:
	}
	panic(http.ErrAbortHandler)
}

// crowd starts count calls at once, and returns a function that waits for them.
func crowd(count int, visit func(i int)) (wait func()) {
	var visitors sync.WaitGroup
	for i := range count {
		visitors.Go(func() { visit(i) })
	}
	return visitors.Wait
}

func wantRest(t testing.TB, body io.Reader, want []byte) {
	t.Helper()
	rest := expectation(want)
	if n, err := io.Copy(&rest, body); err != nil || len(rest) > 0 {
		t.Errorf("got %d good bytes and %v, want %d", n, err, len(want))
	}
}

// An expectation is the bytes that are still to be written to it.
type expectation []byte

func (e *expectation) Write(p []byte) (_ int, err error) {
	var found bool
	if *e, found = bytes.CutPrefix(*e, p); !found {
		return 0, fmt.Errorf("the wrong %.40q", p)
	}
	return len(p), nil
}

func wantNext(t testing.TB, body io.Reader, want []byte) {
	t.Helper()
	wantRest(t, io.LimitReader(body, int64(len(want))), want)
}

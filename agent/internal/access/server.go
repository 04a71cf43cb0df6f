package access

import (
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"
)

// Connections from this machine are counted apart, so visitors cannot crowd them out.
const (
	maxLocalConnections  = 256
	maxRemoteConnections = 128
	maxCallerConnections = 16
)

// NewServer returns a server that is fit to face visitors.
func NewServer(routes http.Handler) *http.Server {
	return &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			h := w.Header()
			h.Set("Cache-Control", "no-store")
			h.Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
			h.Set("Cross-Origin-Resource-Policy", "same-origin")
			h.Set("Referrer-Policy", "same-origin")
			h.Set("X-Content-Type-Options", "nosniff")
			routes.ServeHTTP(w, r)
		}),
		ReadHeaderTimeout: 5 * time.Second, ReadTimeout: 30 * time.Second, WriteTimeout: 2 * time.Minute, IdleTimeout: 30 * time.Second,
		MaxHeaderBytes: 16 << 10,
		ConnState:      (&headcount{open: map[netip.Addr]int{}}).track,
	}
}

// Streaming frees a route from the server's time limit on its answer, and sends
// each write at once.
func Streaming(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { next(stream{w}, r) }
}

// stallTimeout is how long the reader of a stream may hold it up.
const stallTimeout = 2 * time.Minute

type stream struct{ http.ResponseWriter }

func (s stream) Unwrap() http.ResponseWriter { return s.ResponseWriter }

func (s stream) Write(p []byte) (int, error) {
	control := http.NewResponseController(s.ResponseWriter)
	_ = control.SetWriteDeadline(time.Now().Add(stallTimeout))
	n, err := s.ResponseWriter.Write(p)
	if err == nil {
		err = control.Flush()
	}
	_ = control.SetWriteDeadline(time.Time{}) // the next write may be a long way off
	return n, err
}

type headcount struct {
	mu     sync.Mutex
	open   map[netip.Addr]int // local connections are under the zero address
	remote int
}

func (h *headcount) track(conn net.Conn, state http.ConnState) {
	var step int
	switch state {
	case http.StateNew:
		step = 1
	case http.StateClosed, http.StateHijacked:
		step = -1
	default:
		return
	}
	caller := clientAddress(conn.RemoteAddr().String())
	if caller.IsLoopback() {
		caller = netip.Addr{}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.open[caller] += step
	over := h.open[caller] > maxLocalConnections
	if caller.IsValid() {
		h.remote += step
		over = h.open[caller] > maxCallerConnections || h.remote > maxRemoteConnections
	}
	if over && step > 0 {
		_ = conn.Close()
	}
	if h.open[caller] == 0 {
		delete(h.open, caller)
	}
}

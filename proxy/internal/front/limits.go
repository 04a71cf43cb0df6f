package front

import (
	"net/http"
	"net/netip"
	"time"

	"meshcache/proxy/internal/message"
)

// A load is what clients hold: connections, and bytes of heads that are too
// large for a connection's own buffer.
type load struct{ conns, headBytes int }

var (
	clientLimit = load{conns: 256, headBytes: 1 << 20}
	totalLimit  = load{conns: 4096, headBytes: 8 << 20}

	errBusy = &message.Refusal{
		Status: http.StatusServiceUnavailable,
		Reason: "too many connections at once; the limit is 256 for a visitor and 4096 in all",
	}
	errHeadBudget = &message.Refusal{Status: http.StatusServiceUnavailable, Reason: "too many large requests at once"}
)

func (l load) plus(other load) load {
	return load{l.conns + other.conns, l.headBytes + other.headBytes}
}
func (l load) over(limit load) bool { return l.conns > limit.conns || l.headBytes > limit.headBytes }

// charge needs s.mu. Loopback is held to the total alone.
func (s *Server) charge(client netip.Addr, more load) bool {
	own, total := s.clients[client].plus(more), s.total.plus(more)
	if total.over(totalLimit) || own.over(clientLimit) && !client.IsLoopback() {
		s.refused++
		return false
	}
	s.clients[client], s.total = own, total
	if own.conns == 0 {
		delete(s.clients, client)
	}
	return true
}

func (s *Server) admit(c *Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || !s.charge(c.Client, load{conns: 1}) {
		return false
	}
	s.conns[c] = struct{}{}
	s.done.Add(1)
	return true
}

func (s *Server) release(c *Conn) {
	_ = c.tcp.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.charge(c.Client, load{-1, -c.headBytes})
	delete(s.conns, c)
	s.done.Done()
}

// chargeHead sets what the connection's current head counts for.
func (c *Conn) chargeHead(bytes int) bool {
	if bytes == c.headBytes {
		return true
	}
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	if !c.server.charge(c.Client, load{headBytes: bytes - c.headBytes}) {
		return false
	}
	c.headBytes = bytes
	return true
}

// Stream holds a request that came over TLS to the limits. It counts as a
// connection, since HTTP/2 carries many at once.
func (s *Server) Stream(client netip.Addr, request *message.Request) (release func(), _ *message.Refusal) {
	size := len(request.Target)
	for _, f := range request.Fields {
		size += len(f.Name) + len(f.Value)
	}
	more := load{conns: 1, headBytes: max(size-bufferSize, 0)}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.charge(client, more) {
		return nil, errBusy
	}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.charge(client, load{-more.conns, -more.headBytes})
	}, nil
}

// turnAway cannot block: the socket's send buffer is empty.
func (c *Conn) turnAway() {
	_ = c.tcp.SetWriteDeadline(time.Now().Add(time.Second))
	c.sendRefusal(errBusy)
	_ = c.tcp.CloseWrite()
	_ = c.tcp.Close()
}

// Load returns the open connections, and how many were refused so far.
func (s *Server) Load() (open int, refused uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.total.conns, s.refused
}

package front

import (
	"context"
	"net/http"
	"net/netip"
	"time"

	"meshcache/proxy/internal/message"
)

// What clients are reckoned to cost, at worst, in a 32-bit process.
const (
	connMemory   = 40 << 10
	tlsMemory    = 40 << 10
	streamMemory = 28 << 10
	// A new TLS connection has room set aside for the streams that it is about to open.
	streamsAhead = 16 * streamMemory
	aheadFor     = 2 * time.Second

	ramShare = 6
	// maxOverflow bounds the connections that are only passed on, which cost far less.
	maxOverflow = 4096
	// evictAfter is how long a connection must have been idle to be closed for room.
	evictAfter = 5 * time.Second
)

// A load is what clients hold: connections, bytes of heads that are too large
// for a connection's own buffer, and memory.
type load struct {
	conns, headBytes int
	memory           int64
}

var (
	connLoad    = load{conns: 1, memory: connMemory}
	clientLimit = load{conns: 256, headBytes: 1 << 20}

	errBusy = &message.Refusal{
		Status: http.StatusServiceUnavailable,
		Reason: "too many connections at once; the limit is 256 for a visitor, and in all it is 4096, or four for each MB of RAM",
	}
	errHeadBudget = &message.Refusal{Status: http.StatusServiceUnavailable, Reason: "too many large requests at once"}
)

func totalLimit(ram int64) load {
	return load{conns: 4096, headBytes: int(min(ram/32, 8<<20)), memory: ram / ramShare}
}

func (l load) plus(other load) load {
	return load{l.conns + other.conns, l.headBytes + other.headBytes, l.memory + other.memory}
}

func (l load) negated() load { return load{-l.conns, -l.headBytes, -l.memory} }

// reaches reports whether the load is at so many percent of a limit.
func (l load) reaches(percent int64, limit load) bool {
	return 100*int64(l.conns) >= percent*int64(limit.conns) || 100*l.memory >= percent*limit.memory
}

// charge needs s.mu. Loopback is held to the total alone. What a connection
// that is already served needs may go half as far again past the limit on memory.
func (s *Server) charge(client netip.Addr, more load, served bool) bool {
	own, total, memory := s.clients[client].plus(more), s.total.plus(more), s.limit.memory
	if served {
		memory += memory / 2
	}
	over := func(l, limit load) bool { return l.conns > limit.conns || l.headBytes > limit.headBytes }
	if over(total, s.limit) || more.memory > 0 && total.memory > memory || over(own, clientLimit) && !client.IsLoopback() {
		return false
	}
	s.add(client, more)
	return true
}

// add needs s.mu.
func (s *Server) add(client netip.Addr, more load) {
	own := s.clients[client].plus(more)
	s.clients[client], s.total = own, s.total.plus(more)
	if own == (load{}) {
		delete(s.clients, client)
	}
	if more.conns < 0 && s.freed != nil {
		close(s.freed)
		s.freed = nil
	}
	s.review()
}

// review needs s.mu. The margins keep the verdict from flapping.
func (s *Server) review() {
	if s.total.reaches(80, s.limit) && time.Since(s.evicted) > time.Second {
		s.evictIdle()
	}
	overloaded := s.total.reaches(90, s.limit) || len(s.overflow) > maxOverflow/2
	if s.overloaded {
		overloaded = s.total.reaches(70, s.limit) || len(s.overflow) > maxOverflow/4
	}
	if overloaded == s.overloaded {
		return
	}
	s.overloaded = overloaded
	select {
	case <-s.verdicts:
	default:
	}
	s.verdicts <- overloaded
}

// evictIdle needs s.mu. Clients expect that of any server, and connect again.
func (s *Server) evictIdle() {
	s.evicted = time.Now()
	before := s.seconds(s.evicted.Add(-evictAfter))
	for c := range s.conns {
		if since := c.idleAt.Load(); since > 0 && since < before && !c.busy.Load() {
			_ = c.tcp.Close()
		}
	}
}

func (s *Server) seconds(t time.Time) int32 { return int32(t.Sub(s.began)/time.Second) + 1 }

// Full reports what Overloaded has last yielded.
func (s *Server) Full() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.overloaded
}

// Overloaded yields the latest change of whether new connections had better go elsewhere.
func (s *Server) Overloaded() <-chan bool { return s.verdicts }

func (s *Server) admit(c *Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || !s.charge(c.Client, connLoad, false) {
		s.refused++
		return false
	}
	c.load, s.conns[c.slot] = connLoad, struct{}{}
	s.done.Add(1)
	return true
}

// admitOverflow waits for room, with further clients in the kernel's backlog.
func (s *Server) admitOverflow(c *Conn) bool {
	s.overflow <- struct{}{}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		<-s.overflow
		return false
	}
	c.overflows, s.conns[c.slot] = true, struct{}{}
	s.done.Add(1)
	s.review()
	return true
}

// Overflows reports whether the connection came past a limit, and may only be passed on.
func (c *Conn) Overflows() bool { return c.overflows }

// AwaitRoom makes a connection that overflows one that may be served, for a
// client with nowhere else to go. It gives up when ctx ends.
func (c *Conn) AwaitRoom(ctx context.Context) bool {
	s := c.server
	s.mu.Lock()
	defer s.mu.Unlock()
	for c.overflows && !s.closed && ctx.Err() == nil {
		if s.charge(c.Client, connLoad, false) {
			c.load, c.overflows = connLoad, false
			<-s.overflow
			break
		}
		s.review() // nothing else may be closing idle connections
		second, cancel := context.WithTimeout(ctx, time.Second)
		s.awaitRoom(func() context.Context { return second })
		cancel()
	}
	return !c.overflows
}

func (s *Server) release(c *Conn) {
	_ = c.tcp.Close()
	if c.overflows {
		<-s.overflow
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.add(c.Client, c.load.negated())
	c.load = load{}
	delete(s.conns, c.slot)
	s.done.Done()
}

func (c *Conn) charge(more load, served bool) bool {
	s := c.server
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.charge(c.Client, more, served) {
		s.refused++
		return false
	}
	c.load = c.load.plus(more)
	return true
}

// chargeHead sets what the connection's current head counts for.
func (c *Conn) chargeHead(bytes int) bool {
	if bytes != c.headBytes && !c.charge(load{headBytes: bytes - c.headBytes}, true) {
		return false
	}
	c.headBytes = bytes
	return true
}

// ChargeTLS reports whether there is room to end TLS on the connection. One with
// nowhere else to go takes only what it needs now.
func (c *Conn) ChargeTLS(essential, multiplexed bool) bool {
	if essential || !multiplexed {
		return c.charge(load{memory: tlsMemory}, essential)
	}
	if !c.charge(load{memory: tlsMemory + streamsAhead}, false) {
		return false
	}
	time.AfterFunc(aheadFor, func() {
		c.server.mu.Lock()
		defer c.server.mu.Unlock()
		if ahead := (load{memory: streamsAhead}).negated(); c.load.conns > 0 {
			c.load = c.load.plus(ahead)
			c.server.add(c.Client, ahead)
		}
	})
	return true
}

// Stream holds an HTTP/2 request to the limits. It counts as a
// connection, since one carries many at once. Past a limit it waits for room
// until the context from patience ends, or is refused if that is nil.
func (s *Server) Stream(client netip.Addr, request *message.Request, patience func() context.Context) (release func(), _ *message.Refusal) {
	size := len(request.Target)
	for _, f := range request.Fields {
		size += len(f.Name) + len(f.Value)
	}
	more := load{conns: 1, headBytes: max(size-bufferSize, 0), memory: streamMemory}
	s.mu.Lock()
	defer s.mu.Unlock()
	for !s.charge(client, more, true) {
		if !s.awaitRoom(patience) {
			s.refused++
			return nil, errBusy
		}
	}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.add(client, more.negated())
	}, nil
}

// awaitRoom needs s.mu, and lets go of it meanwhile.
func (s *Server) awaitRoom(patience func() context.Context) bool {
	if s.freed == nil {
		s.freed = make(chan struct{})
	}
	freed := s.freed
	s.mu.Unlock()
	defer s.mu.Lock()
	ctx := patience()
	if ctx == nil {
		return false
	}
	select {
	case <-freed:
		return true
	case <-ctx.Done():
		return false
	}
}

// turnAway cannot block: the socket's send buffer is empty.
func (c *Conn) turnAway() {
	_ = c.tcp.SetWriteDeadline(time.Now().Add(time.Second))
	c.sendRefusal(errBusy)
	_ = c.tcp.CloseWrite()
	_ = c.tcp.Close()
}

// Load returns the open connections, and how many were past a limit so far.
func (s *Server) Load() (open int, refused uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.total.conns + len(s.overflow), s.refused
}

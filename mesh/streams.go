package mesh

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"meshcache/mesh/internal/secure"
)

const (
	// An exchange waits for minPatience, and for as many round trips as TCP
	// needs to open a stream and to send again what was lost.
	minPatience, patientRoundTrips = 10 * time.Second, 6

	// For Stats, an estimate of what TCP, IP and records add to a control stream
	// each way: to open and close it, and for each segment.
	streamOverhead  = 300
	segmentOverhead = 70
	segmentSize     = 1448
)

var errDetached = errors.New("this node is not on the mesh")

// Dial opens an authenticated, encrypted stream to another member's Listener.
// A stream that is cut rather than closed reads as io.ErrUnexpectedEOF.
func (n *Node) Dial(ctx context.Context, to ID) (net.Conn, error) {
	s, err := n.dial(ctx, to, kindOwner)
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Listener accepts the streams that members dial; their RemoteAddr is the
// caller's ID. It outlasts changes of address, and may be closed before the node.
func (n *Node) Listener() net.Listener { return n.listener }

// Confer runs talk on a stream to another member's Confer hook, for as long as
// that makes progress. A member without the hook closes the stream at once.
func (n *Node) Confer(ctx context.Context, to ID, talk func(net.Conn) error) error {
	return n.exchange(ctx, to, kindConfer, talk)
}

func (n *Node) dial(ctx context.Context, to ID, kind secure.Kind) (*stream, error) {
	addr, err := n.addrOf(to)
	if err != nil {
		return nil, err
	}
	a := n.attachment.Load()
	if a == nil {
		return nil, errDetached
	}
	conn, err := a.endpoint.Dial(ctx, addr, kind)
	if err != nil {
		return nil, fmt.Errorf("mesh node at %s: %w", addr, err)
	}
	if ID(conn.Peer.ID) != to {
		conn.Close()
		return nil, fmt.Errorf("mesh node at %s has restarted", addr)
	}
	return n.newStream(conn), nil
}

func (n *Node) patience(id ID) time.Duration {
	likely, _ := n.RoundTrip(id)
	return minPatience + patientRoundTrips*likely
}

// patienceAt takes a stranger to be as far away as the furthest member.
func (n *Node) patienceAt(addr netip.AddrPort) time.Duration {
	n.mu.RLock()
	defer n.mu.RUnlock()
	var roundTrip time.Duration
	for _, m := range n.members {
		if m.up() && m.addr.Addr() == addr.Addr() {
			return minPatience + patientRoundTrips*m.timing.prudent()
		}
		roundTrip = max(roundTrip, m.timing.prudent())
	}
	return minPatience + patientRoundTrips*roundTrip
}

// exchange runs f on a control stream, within ctx.
func (n *Node) exchange(ctx context.Context, to ID, kind secure.Kind, f func(net.Conn) error) error {
	dialCtx, cancel := context.WithTimeout(ctx, n.patience(to))
	defer cancel()
	conn, err := n.dial(dialCtx, to, kind)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	return f(patient{conn})
}

func (n *Node) serve(a *attachment, accepted *secure.Conn) {
	conn := n.newStream(accepted)
	var err error
	switch accepted.Kind {
	case kindOwner:
		n.listener.offer(a.gossip.ctx, conn)
		return
	case kindGossip:
		a.gossip.accept(patient{conn})
		return
	case kindDigest:
		err = n.serveDigest(patient{conn})
	case kindNotices:
		err = n.serveNotices(patient{conn})
	case kindConfer:
		if n.hooks.Confer != nil {
			err = n.hooks.Confer(conn.remote, patient{conn})
		}
	}
	conn.Close()
	if err != nil {
		n.log.Debug("mesh exchange failed", "address", accepted.Peer.Addr, "error", err)
	}
}

// A patient connection waits as long as there is progress.
type patient struct{ *stream }

// SetDeadline ignores memberlist's, which is fixed.
func (patient) SetDeadline(time.Time) error { return nil }

func (c patient) Read(p []byte) (int, error) {
	_ = c.SetReadDeadline(time.Now().Add(c.node.patience(c.remote)))
	return c.stream.Read(p)
}

func (c patient) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(c.node.patience(c.remote)))
	return c.stream.Write(p)
}

// A stream is a secure connection that is counted, and addressed by ids.
type stream struct {
	net.Conn
	node    *Node
	remote  ID
	inUse   *atomic.Bool // of the way to remote; nil for a stranger
	traffic *traffic
	control bool
}

func (n *Node) newStream(conn *secure.Conn) *stream {
	s := &stream{Conn: conn, node: n, remote: ID(conn.Peer.ID), traffic: &n.tally.streams}
	n.mu.RLock()
	defer n.mu.RUnlock()
	if m := n.members[s.remote]; m != nil {
		s.inUse = &m.timing.inUse
	}
	if conn.Kind != kindOwner {
		s.traffic, s.control = &n.tally.control, true
		s.traffic.sent.Add(streamOverhead)
		s.traffic.received.Add(streamOverhead)
	}
	return s
}

func (s *stream) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	s.count(&s.traffic.received, n, n/segmentSize)
	return n, err
}

func (s *stream) Write(p []byte) (int, error) {
	n, err := s.Conn.Write(p)
	s.count(&s.traffic.sent, n, n/segmentSize+1)
	return n, err
}

func (s *stream) count(total *atomic.Uint64, size, segments int) {
	if s.inUse != nil {
		s.inUse.Store(true) // a stream may be filling a queue
	}
	if s.control {
		size += segments * segmentOverhead
	}
	total.Add(uint64(size))
}

func (s *stream) LocalAddr() net.Addr  { return s.node.id }
func (s *stream) RemoteAddr() net.Addr { return s.remote }

type listener struct {
	id     ID
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func newListener(id ID) *listener {
	return &listener{id: id, conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (l *listener) offer(ctx context.Context, conn net.Conn) {
	ctx, cancel := context.WithTimeout(ctx, minPatience)
	defer cancel()
	select {
	case l.conns <- conn:
		return
	case <-l.closed:
	case <-ctx.Done():
	}
	conn.Close()
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (l *listener) Addr() net.Addr { return l.id }

package origin

import (
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A conn is a connection to an origin.
type conn struct {
	net.Conn // with TLS, if any
	tcp      *net.TCPConn
	raw      syscall.RawConn
	route    route
	remote   netip.Addr
	idle     time.Time // since when
}

func (c *conn) close() { _ = c.tcp.Close() }

func (c *conn) closeWrite() {
	if secure, ok := c.Conn.(*tls.Conn); ok {
		_ = secure.CloseWrite()
	} else {
		_ = c.tcp.CloseWrite()
	}
}

// quiet reports whether the origin has neither hung up nor said more.
func (c *conn) quiet() bool {
	var (
		n   int
		err error
	)
	if c.raw.Control(func(fd uintptr) {
		var b [1]byte
		n, _, err = unix.Recvfrom(int(fd), b[:], unix.MSG_PEEK|unix.MSG_DONTWAIT)
	}) != nil {
		return false
	}
	if n > 0 && c.route.secure { // it may only be a session ticket, which a read takes in
		_ = c.tcp.SetReadDeadline(time.Now().Add(time.Millisecond))
		n, err = c.Read(make([]byte, 1))
		_ = c.tcp.SetReadDeadline(time.Time{})
		timeout, _ := errors.AsType[net.Error](err)
		return n == 0 && timeout != nil && timeout.Timeout()
	}
	return errors.Is(err, unix.EAGAIN)
}

func (c *conn) info() (info *unix.TCPInfo, unacknowledged int) {
	_ = c.raw.Control(func(fd uintptr) {
		info, _ = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
		unacknowledged, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ)
	})
	return info, unacknowledged
}

// inContact reports whether the far end has acknowledged anything within the
// period. A pooled connection looks alive until it is written to.
func (c *conn) inContact(period time.Duration) bool {
	info, unacknowledged := c.info()
	return info == nil || unacknowledged == 0 || time.Duration(info.Last_ack_recv)*time.Millisecond < period-checkEvery/10
}

// roundTrip returns how much of the time that an answer took was the link's.
func (c *conn) roundTrip(took time.Duration) time.Duration {
	if took < 20*time.Millisecond {
		return took
	}
	if info, _ := c.info(); info != nil {
		return min(took, time.Duration(info.Rtt+4*info.Rttvar)*time.Microsecond)
	}
	return took
}

// A Pool holds idle connections. It is safe for concurrent use.
type Pool struct {
	Size    int
	Idle    time.Duration // for how long
	Private bool          // it is one visitor's

	mu     sync.Mutex
	conns  []*conn // oldest first
	expiry *time.Timer
	closed bool
}

// take returns the newest usable connection to one of the addresses, or nil. If
// the visitor dialled the first of them, no other will do.
func (p *Pool) take(to Destination, addrs []netip.Addr) *conn {
	if addrs[0] == to.Dialled {
		addrs = addrs[:1]
	}
	for {
		c := p.remove(to.route(), addrs)
		if c == nil || c.quiet() {
			return c
		}
		c.close()
	}
}

func (p *Pool) remove(r route, addrs []netip.Addr) *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, c := range slices.Backward(p.conns) {
		if c.route == r && slices.Contains(addrs, c.remote) {
			p.conns = slices.Delete(p.conns, i, i+1)
			return c
		}
	}
	return nil
}

func (p *Pool) put(c *conn) {
	if c.idle.IsZero() {
		c.idle = time.Now()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		c.close()
		return
	}
	if len(p.conns) == p.Size {
		p.conns[0].close()
		p.conns = slices.Delete(p.conns, 0, 1)
	}
	p.conns = append(p.conns, c)
	if p.expiry == nil {
		p.expiry = time.AfterFunc(p.Idle, p.expire)
	}
}

func (p *Pool) expire() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conns = slices.DeleteFunc(p.conns, func(c *conn) bool {
		old := time.Since(c.idle) >= p.Idle
		if old {
			c.close()
		}
		return old
	})
	p.expiry = nil
	if len(p.conns) > 0 {
		p.expiry = time.AfterFunc(p.Idle/4, p.expire)
	}
}

// Close closes the connections, also those that come back later.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.conns {
		c.close()
	}
	if p.expiry != nil {
		p.expiry.Stop()
	}
	p.conns, p.closed = nil, true
}

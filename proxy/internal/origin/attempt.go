package origin

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http/httptrace"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// longPatience applies while other origins are heard from: the uplink is
	// then congested rather than dead.
	longPatience = 15 * time.Second
	checkEvery   = 500 * time.Millisecond
)

// An attempt is one request, from its first packet to the end of its body. It
// gives up on an origin that makes no contact, but waits for ever for one that
// has acknowledged the request, since that may be a long poll.
type attempt struct {
	Options
	uplink *Uplink
	cancel context.CancelCauseFunc
	began  time.Time
	signs  uint32

	mu       sync.Mutex
	timer    *time.Timer
	due      time.Time
	resolved bool
	conn     net.Conn
	body     io.ReadCloser // set once the head has come
}

type attemptKey struct{}

func (a *attempt) start(ctx context.Context) context.Context {
	ctx, a.cancel = context.WithCancelCause(context.WithValue(ctx, attemptKey{}, a))
	a.began, a.signs = time.Now(), a.uplink.signs.Load()
	a.mu.Lock()
	defer a.mu.Unlock()
	a.timer, a.due = time.AfterFunc(a.Patience, a.check), a.began.Add(a.Patience)
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		a.mu.Lock()
		defer a.mu.Unlock()
		if a.conn = info.Conn; !info.Reused {
			a.uplink.signs.Add(1)
		}
	}})
}

func noteResolved(ctx context.Context) {
	if a, ok := ctx.Value(attemptKey{}).(*attempt); ok {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.resolved = true
	}
}

func (a *attempt) check() {
	a.mu.Lock()
	defer a.mu.Unlock()
	congested := !a.Impatient && a.uplink.signs.Load() != a.signs
	// A check that comes late shows that this machine is the slow one.
	starved := time.Since(a.due) > checkEvery/2
	switch {
	case a.body != nil:
	case a.conn != nil && inContact(a.conn, time.Since(a.began)):
	case (congested || starved) && time.Since(a.began) < longPatience:
		a.due = time.Now().Add(checkEvery)
		a.timer.Reset(checkEvery)
	case a.conn == nil && !a.resolved:
		a.cancel(errSlowLookup)
	default:
		a.cancel(errNoContact)
	}
}

// inContact reports whether the far end has acknowledged anything within the
// period. A pooled connection looks alive until it is written to.
func inContact(conn net.Conn, period time.Duration) bool {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	raw, err := conn.(*net.TCPConn).SyscallConn()
	contact := true
	if err == nil {
		_ = raw.Control(func(fd uintptr) {
			if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
				queued, _ := unix.IoctlGetInt(int(fd), unix.SIOCOUTQ)
				contact = queued == 0 || time.Duration(info.Last_ack_recv)*time.Millisecond < period-checkEvery/10
			}
		})
	}
	return contact
}

// answered ends the wait for contact, and returns the address that was dialled.
func (a *attempt) answered(body io.ReadCloser) (source netip.Addr) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.timer.Stop()
	a.body = body
	if a.conn != nil {
		source = a.conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
	}
	return source
}

// A Body is a response body that is counted as uplink traffic.
type Body struct {
	attempt *attempt
	stall   time.Duration
	timer   *time.Timer
}

// LimitStalls makes any later Read fail once it has waited that long.
func (b *Body) LimitStalls(limit time.Duration) {
	b.stall, b.timer = limit, time.AfterFunc(limit, func() { b.attempt.cancel(errStalled) })
	b.timer.Stop()
}

func (b *Body) Read(p []byte) (int, error) {
	if b.timer != nil {
		b.timer.Reset(b.stall)
		defer b.timer.Stop()
	}
	return counted{b.attempt.uplink, b.attempt.body}.Read(p)
}

// Close may be called during a Read, which it ends.
func (b *Body) Close() error {
	defer b.attempt.cancel(nil)
	return b.attempt.body.Close()
}

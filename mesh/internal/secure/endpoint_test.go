package secure

import (
	"context"
	"errors"
	"flag"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"meshcache/lab/ports"
)

func init() { _ = flag.Set("rapid.seed", "1") } // the command line can still choose another

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// An end is an endpoint on loopback, and what it has delivered.
type end struct {
	*Endpoint
	addr      netip.AddrPort
	datagrams chan string
	streams   chan *Conn
	stop      func()
}

// newEnd binds, on a free port if addr has none, but does not serve.
func newEnd(t testing.TB, addr netip.AddrPort, keys ...Key) *end {
	t.Helper()
	if !addr.IsValid() {
		port, release, err := ports.Reserve()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(release)
		addr = netip.AddrPortFrom(netip.MustParseAddr("127.0.78.1"), port)
	}
	e := &end{addr: addr, datagrams: make(chan string, 64), streams: make(chan *Conn, 64)}
	var err error
	e.Endpoint, err = Listen(Config{
		ID: Random(), Addr: addr, Keys: keys, Counters: new(Counters),
		Datagram: func(_ Peer, _ Kind, payload []byte) { e.datagrams <- string(payload) },
		Stream:   func(conn *Conn) { e.streams <- conn },
	})
	if err != nil {
		t.Fatal(err)
	}
	e.stop = sync.OnceFunc(e.Close)
	t.Cleanup(e.stop)
	return e
}

func serving(t testing.TB, keys ...Key) *end {
	e := newEnd(t, netip.AddrPort{}, keys...)
	e.Serve()
	return e
}

func (e *end) feed(from netip.AddrPort, packet []byte) {
	if packet[0] == typeData {
		e.receiveData(from, 1, slices.Clone(packet))
	} else {
		e.handshake(from, packet)
	}
}

// record serves by hand until a datagram is delivered, and returns the packets.
func (e *end) record(t testing.TB) (packets [][]byte) {
	t.Helper()
	_ = e.udp.SetReadDeadline(time.Now().Add(20 * time.Second))
	for len(e.datagrams) == 0 {
		buf := make([]byte, maxPacket)
		n, from, _, err := e.udp.receive(buf)
		if err != nil {
			t.Fatal(err)
		}
		packets = append(packets, buf[:n])
		e.feed(from, buf[:n])
	}
	<-e.datagrams
	return packets
}

func TestRecordedPacketsAreWorthless(t *testing.T) {
	a, b := serving(t, Key{1}), newEnd(t, netip.AddrPort{}, Key{1})
	a.Send(b.addr, 1, []byte("a secret"))
	packets := b.record(t)
	for _, packet := range packets {
		if strings.Contains(string(packet), "secret") {
			t.Errorf("%q went in the clear", packet)
		}
	}
	replay := func(when string, to *end, sessions int) {
		for _, from := range []netip.AddrPort{a.addr, netip.AddrPortFrom(a.addr.Addr().Next(), a.addr.Port())} {
			for _, packet := range packets {
				to.feed(from, packet)
			}
		}
		if len(to.datagrams) != 0 || len(to.sessions) != sessions {
			t.Errorf("%s: a replay left %d datagrams and %d sessions, want 0 and %d", when, len(to.datagrams), len(to.sessions), sessions)
		}
	}
	a.stop() // or it would answer the doubts that a replay raises
	replay("at once", b, 1)
	b.stop()
	replay("after a restart", newEnd(t, b.addr, Key{1}), 0)
}

func TestSlowPeerDoesOneKeyExchange(t *testing.T) {
	a, b := serving(t, Key{1}), newEnd(t, netip.AddrPort{}, Key{1})
	_ = b.udp.SetReadDeadline(time.Now().Add(20 * time.Second))
	next := func() []byte {
		buf := make([]byte, maxPacket)
		n, _, _, err := b.udp.receive(buf)
		if err != nil {
			t.Fatal(err)
		}
		return buf[:n]
	}
	a.Send(b.addr, 1, nil)
	for range 2 { // hello, then init
		first := next()
		a.mu.Lock()
		a.peers[b.addr].backoff = 0
		a.mu.Unlock()
		a.Send(b.addr, 1, nil)
		if again := next(); !slices.Equal(first, again) {
			t.Fatalf("packet %x was followed by %x, want it repeated", first, again)
		}
		b.feed(a.addr, first)
		b.feed(a.addr, first)
	}
	if b.record(t); len(b.sessions) != 1 {
		t.Errorf("%d sessions, want 1", len(b.sessions))
	}
}

func TestAlteredDatagramIsDropped(t *testing.T) {
	a, b := serving(t, Key{1}), newEnd(t, netip.AddrPort{}, Key{1})
	a.Send(b.addr, 1, nil)
	b.record(t)
	a.Send(b.addr, 1, []byte("text"))
	packet := make([]byte, maxPacket)
	n := 0
	for n != headerSize+1+len("text")+tagSize {
		var err error
		if n, _, _, err = b.udp.receive(packet); err != nil {
			t.Fatal(err)
		}
	}
	for i := range n {
		altered := slices.Clone(packet[:n])
		altered[i] ^= 1
		b.feed(a.addr, altered)
	}
	if len(b.datagrams) != 0 {
		t.Fatalf("delivered %q", <-b.datagrams)
	}
	if b.feed(a.addr, packet[:n]); len(b.datagrams) != 1 {
		t.Error("the forgeries spoilt the real datagram")
	}
}

func TestStrangersLeaveNoState(t *testing.T) {
	stranger, b := serving(t, Key{2}), serving(t, Key{1})
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	if _, err := stranger.Dial(ctx, b.addr, 1); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Dial with the wrong key = %v, want silence", err)
	}
	if tcp, err := net.Dial("tcp", b.addr.String()); err == nil {
		defer tcp.Close()
		_ = tcp.SetDeadline(time.Now().Add(openTimeout - time.Second))
		if _, err := tcp.Read(make([]byte, 1)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("reading as a stranger = %v, want a quick refusal", err)
		}
	}
	b.stop()
	if counters := b.config.Counters; len(b.peers) != 0 || counters.Sent.Load() != 0 || counters.Rejected.Load() == 0 {
		t.Errorf("%d peers, %d bytes sent and %d rejections; want only rejections", len(b.peers), counters.Sent.Load(), counters.Rejected.Load())
	}
}

func (e *end) stopTheSecond() {
	e.strikes.current()
	e.strikes.since = time.Now().Add(time.Hour)
}

func TestNoAddressIsBarredForAnothersJunk(t *testing.T) {
	b := newEnd(t, netip.AddrPort{}, Key{1})
	b.stopTheSecond()
	innocent := netip.MustParseAddrPort("127.0.79.1:7947")
	for i, addr := 0, innocent.Addr().Next(); i < 2*maxStruck; i, addr = i+1, addr.Next() {
		for range maxStrikes {
			b.feed(netip.AddrPortFrom(addr, innocent.Port()), make([]byte, 10))
		}
	}
	if b.barred(innocent) || len(b.strikes.count) > maxStruck {
		t.Errorf("barred: %v, with %d addresses noted", b.barred(innocent), len(b.strikes.count))
	}
}

func TestHandshakeOutlastsALongRoundTrip(t *testing.T) {
	a, b := serving(t, Key{1}), newEnd(t, netip.AddrPort{}, Key{1})
	a.Send(b.addr, 1, nil)
	attempt := a.peers[b.addr].attempt
	const roundTrip = 8 * time.Second
	attempt.started, attempt.expires = attempt.started.Add(-roundTrip), attempt.expires.Add(-roundTrip)
	a.advance(attempt, attempt.packet, a.keys[0])
	if left := time.Until(attempt.expires); left < 2*roundTrip {
		t.Errorf("after a challenge that took %v, the response is given %v", roundTrip, left)
	}
}

func TestFloodBarsOnlyItsSource(t *testing.T) {
	b := newEnd(t, netip.AddrPort{}, Key{1})
	noisy, quiet := netip.AddrPortFrom(b.addr.Addr().Next(), b.addr.Port()), newEnd(t, netip.AddrPort{}, Key{1}).addr
	b.stopTheSecond()
	for range 2 * maxStrikes {
		b.feed(noisy, make([]byte, 40))
		b.feed(quiet, header(typeData, 1, 0, 1)[:Overhead-udpOverhead]) // of a session before a restart
	}
	if !b.barred(noisy) || b.barred(quiet) {
		t.Errorf("barred: noisy %v, quiet %v", b.barred(noisy), b.barred(quiet))
	}
}

func TestRestartedPeerIsReached(t *testing.T) {
	a, b := serving(t, Key{2}, Key{1}), serving(t, Key{1})
	for range 2 {
		deadline := time.Now().Add(20 * time.Second)
		for len(b.datagrams) == 0 {
			if time.Now().After(deadline) {
				t.Fatal("nothing arrived")
			}
			a.Send(b.addr, 1, nil)
			time.Sleep(20 * time.Millisecond)
		}
		b.stop()
		b = newEnd(t, b.addr, Key{1})
		b.Serve()
	}
}

func TestWindowAgreesWithASet(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			w    window
			next uint64
			seen = map[uint64]bool{}
		)
		steps := rapid.OneOf(rapid.Int64Range(-3, 3), rapid.Int64Range(-windowSize-2, -windowSize+2), rapid.Int64Range(-2*windowSize, 2*windowSize))
		for _, step := range rapid.SliceOfN(steps, 0, 200).Draw(t, "steps") {
			n := uint64(max(int64(next)+step, 0))
			want := !seen[n] && n+windowSize >= next
			if got := w.admit(n); got != want {
				t.Fatalf("admit(%d) = %v with %d next", n, got, next)
			}
			seen[n], next = true, max(next, n+1)
		}
	})
}

// The packet is tagged, so that it reaches the parsers behind the tag.
func FuzzPacket(f *testing.F) {
	for packetType := typeHello; packetType <= typeBeacon; packetType++ {
		f.Add(packetType, make([]byte, 40))
	}
	e, sink := newEnd(f, netip.AddrPort{}, Key{1}), newEnd(f, netip.AddrPort{}, Key{1})
	f.Fuzz(func(t *testing.T, packetType byte, body []byte) {
		packet := append([]byte{packetType}, body...)
		e.feed(sink.addr, packet)
		e.feed(sink.addr, append(packet, e.keys[0].tag(sink.addr, e.addr, packet)...))
		if len(e.sessions) > 0 || len(e.datagrams) > 0 {
			t.Fatal("a made-up packet was believed")
		}
	})
}

package ndnshim

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/internal/fragment"
	"meshcache/ndnshim/packet"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var expo = packet.Component("expo")

func start(t testing.TB, config Config, links Links) *Shim {
	t.Helper()
	if config.Socket == "" {
		config.Socket = filepath.Join(t.TempDir(), "s")
	}
	s, err := Start(config, links, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

// A fakeMesh joins shims by pairs of letters, such as "ab".
type fakeMesh struct {
	mu    sync.Mutex
	pairs []string
	shims map[string]*Shim
}

type fakeLinks struct {
	*fakeMesh
	self string
}

func newMesh(t *testing.T, config Config, pairs ...string) *fakeMesh {
	m := &fakeMesh{pairs: pairs, shims: make(map[string]*Shim)}
	m.mu.Lock()
	defer m.mu.Unlock()
	for id := range strings.SplitSeq(strings.Join(pairs, ""), "") {
		if config.Name = id; m.shims[id] == nil {
			m.shims[id] = start(t, config, fakeLinks{m, id})
		}
	}
	return m
}

// atOnce stops the clocks for a while, so that on a busy machine nobody gives up
// on a crumb or a fragment.
func (m *fakeMesh) atOnce(do func()) {
	for _, s := range m.shims {
		s.mu.Lock()
		running, now := s.clock, s.clock()
		s.clock = func() time.Duration { return now }
		s.mu.Unlock()
		defer func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.clock = running
		}()
	}
	do()
}

func (l fakeLinks) Neighbours() (ids []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, pair := range l.pairs {
		if strings.Contains(pair, l.self) {
			ids = append(ids, strings.Trim(pair, l.self))
		}
	}
	return ids
}

func (l fakeLinks) Send(neighbour string, datagram []byte) error {
	if len(datagram) > maxDatagram || !slices.Contains(l.Neighbours(), neighbour) {
		return errors.New("too long, or no link")
	}
	l.shims[neighbour].Receive(l.self, datagram)
	return nil
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// awaitDistance waits for the distance to /expo; -1 means no route.
func awaitDistance(t *testing.T, s *Shim, want int) {
	t.Helper()
	eventually(t, "the route", func() bool {
		for _, route := range s.Status().Routes {
			if route.Prefix == "/expo" {
				return route.NextHops[0].Distance == want
			}
		}
		return want == -1
	})
}

type app struct {
	net.Conn
	t      testing.TB
	reader *bufio.Reader
}

func connect(t testing.TB, s *Shim) *app {
	conn, err := net.Dial("unix", s.Status().Socket)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	return &app{conn, t, bufio.NewReader(conn)}
}

func (a *app) send(wire []byte) {
	a.t.Helper()
	if _, err := a.Write(wire); err != nil {
		a.t.Fatal(err)
	}
}

func (a *app) ask(name packet.Name) {
	a.send(packet.Interest{Name: name, Nonce: rand.Uint32()}.Encode())
}

func (a *app) next() packet.Frame {
	a.t.Helper()
	wire, err := packet.Read(a.reader)
	if err != nil {
		a.t.Fatal(err)
	}
	frame, err := packet.ParseFrame(wire)
	if err != nil {
		a.t.Fatal(err)
	}
	return frame
}

func (a *app) command(name packet.Name) error {
	a.ask(name)
	data, err := packet.ParseData(a.next().Packet)
	if err != nil || data.Name != name || data.Damaged() {
		a.t.Fatalf("answer to a command: %+v, %v", data, err)
	}
	return packet.CheckResponse(data.Content)
}

func produce(t testing.TB, s *Shim) *app {
	a := connect(t, s)
	if err := a.command(packet.Command{Verb: packet.Register, Prefix: expo}.Name()); err != nil {
		t.Fatal(err)
	}
	return a
}

func segment(n uint64) (packet.Name, []byte) {
	name := expo + packet.Segment(n)
	return name, packet.Data{Name: name, Content: bytes.Repeat([]byte("0123456789"), 870)}.Encode()
}

func exchange(t *testing.T, consumer, producer *app, n uint64) {
	t.Helper()
	name, data := segment(n)
	consumer.ask(name)
	producer.next()
	producer.send(data)
	if got := consumer.next(); !bytes.Equal(got.Packet, data) || got.Fields != (packet.Fields{}) {
		t.Fatalf("got %d bytes, Nack %d, fields %+v", len(got.Packet), got.Nack, got.Fields)
	}
}

func TestRoutesFollowLinksAndProducers(t *testing.T) {
	m := newMesh(t, Config{}, "ab", "bc", "ac")
	c := m.shims["c"]
	producer, consumer := produce(t, m.shims["a"]), connect(t, c)
	awaitDistance(t, c, 1)
	m.atOnce(func() { exchange(t, consumer, producer, 0) })

	m.mu.Lock()
	m.pairs = m.pairs[:2]
	m.mu.Unlock()
	awaitDistance(t, c, 2)
	m.atOnce(func() { exchange(t, consumer, producer, 1) })

	if err := producer.command(packet.Command{Verb: packet.Unregister, Prefix: expo}.Name()); err != nil {
		t.Fatal(err)
	}
	awaitDistance(t, c, -1)
	if consumer.ask(expo); consumer.next().Nack != packet.NoRoute {
		t.Error("want a Nack once the producer has gone")
	}
	producer = produce(t, m.shims["a"])
	awaitDistance(t, c, 2)
	producer.Close()
	awaitDistance(t, c, -1)
	produce(t, m.shims["a"])
	awaitDistance(t, c, 2)
	m.shims["a"].Close()
	awaitDistance(t, c, -1)
}

func TestAnInterestFollowsACrumbThroughTunnels(t *testing.T) {
	m := newMesh(t, Config{Strategy: "ccd"}, "ab", "bc", "bd")
	producer, c, d := produce(t, m.shims["a"]), connect(t, m.shims["c"]), connect(t, m.shims["d"])
	awaitDistance(t, m.shims["c"], 2)
	awaitDistance(t, m.shims["d"], 2)
	m.atOnce(func() {
		exchange(t, c, producer, 0)
		name, data := segment(0)
		for _, consumer := range []*app{c, c, d} {
			if consumer.ask(name); !bytes.Equal(consumer.next().Packet, data) {
				t.Fatal("wrong Data")
			}
		}
	})
	status := m.shims["b"].Status()
	text, _ := json.Marshal(status)
	if status.Counts.CrumbsFollowed != 1 || status.Counts.DeadEnds != 0 || len(status.Crumbs) != 2 ||
		!bytes.Contains(text, []byte(`{"name":"/expo/seg=0","in":2,"hsrc":2,"out":3,"hcache":1}`)) {
		t.Errorf("status is %s", text)
	}
}

func TestCommandsThatAreRefused(t *testing.T) {
	a := connect(t, start(t, Config{}, nil))
	register := func(prefix packet.Name) packet.Name {
		return packet.Command{Verb: packet.Register, Prefix: prefix}.Name()
	}
	for i := range uint64(maxServedByFace) {
		if err := a.command(register(packet.Segment(i))); err != nil {
			t.Fatal(err)
		}
	}
	for name, want := range map[packet.Name]string{
		packet.Register: "400", packet.Register + expo: "400",
		register(packet.Register): "403", packet.Command{Verb: packet.Unregister, Face: 1}.Name(): "403",
		register(packet.Component(strings.Repeat("x", 300))): "414",
		packet.Management + packet.Component("faces"):        "501",
		register(expo): "503",
	} {
		if err := a.command(name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", name, err, want)
		}
	}
}

func TestBadInputCostsOnlyItsSender(t *testing.T) {
	m := newMesh(t, Config{}, "ab")
	s := m.shims["a"]
	producer, consumer, broken := produce(t, s), connect(t, s), connect(t, s)
	awaitDistance(t, m.shims["b"], 1)
	for _, datagram := range [][]byte{nil, {9}, {datagramFrame, 100, 5}, {datagramAdvert, 1}} {
		s.Receive("b", datagram)
		s.Receive("stranger", datagram)
	}
	consumer.send([]byte{100, 0, 5, 1, 0, 99, 0}) // a keep-alive, a bad Interest and an unknown packet
	broken.send([]byte{6, 254, 1, 0, 0, 0})
	if _, err := broken.reader.ReadByte(); err == nil || os.IsTimeout(err) {
		t.Errorf("after an oversized packet: %v", err)
	}
	exchange(t, consumer, producer, 0)
	eventually(t, "the counts", func() bool { return s.Status().BadFrames == 6 && s.Status().Counts.Malformed == 1 })
}

func TestAnApplicationThatDoesNotReadHoldsNobodyUp(t *testing.T) {
	s := start(t, Config{}, nil)
	producer, consumer, stuck := produce(t, s), connect(t, s), connect(t, s)
	exchange(t, consumer, producer, 0)
	for range 1000 {
		stuck.ask(expo + packet.Segment(0))
	}
	eventually(t, "its queue to fill", func() bool { return s.Status().QueueDrops > 0 })
	exchange(t, consumer, producer, 1)
}

func TestApplicationsPastTheLimitAreRefused(t *testing.T) {
	s := start(t, Config{}, nil)
	for range maxApps {
		connect(t, s)
	}
	if _, err := connect(t, s).reader.ReadByte(); err == nil || os.IsTimeout(err) {
		t.Errorf("got %v", err)
	}
}

func TestOnlyADeadSocketIsReplaced(t *testing.T) {
	dir := t.TempDir()
	socket, file := filepath.Join(dir, "s"), filepath.Join(dir, "f")
	dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	if err = errors.Join(err, os.WriteFile(file, nil, 0o600)); err != nil {
		t.Fatal(err)
	}
	dead.SetUnlinkOnClose(false)
	dead.Close()
	s := start(t, Config{Socket: socket}, nil)
	for path, want := range map[string]string{socket: "another forwarder", file: "not a socket"} {
		if _, err := Start(Config{Socket: path}, nil, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	produce(t, s)
	s.Close()
	if left, _ := os.ReadDir(dir); len(left) != 1 {
		t.Errorf("left %v", left)
	}
}

func listenLoopback(t *testing.T) *net.UDPConn {
	conn, err := listenUDP(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	return conn
}

func TestTheGatewayReachesAStockForwarder(t *testing.T) {
	stock, stranger := listenLoopback(t), listenLoopback(t)
	route, err := ParseUDPRoute("/expo udp://" + stock.LocalAddr().String())
	if err != nil {
		t.Fatal(err)
	}
	m := newMesh(t, Config{Strategy: "ccd", UDPRoutes: []UDPRoute{route}, UDPGateways: []string{"a"}, UDPListen: netip.MustParseAddrPort("127.0.0.1:0")}, "ab")
	awaitDistance(t, m.shims["b"], 1)
	consumer := connect(t, m.shims["b"])
	name, data := segment(0)
	consumer.ask(name)
	buffer := make([]byte, udpMTU)
	n, gateway, err := stock.ReadFromUDPAddrPort(buffer)
	if in, _ := packet.ParseInterest(buffer[:n]); err != nil || in.Name != name {
		t.Fatalf("got %x, %v; want a bare Interest", buffer[:n], err)
	}
	m.atOnce(func() {
		_, _ = stranger.WriteToUDPAddrPort(packet.Data{Name: name}.Encode(), gateway)
		for piece := range fragment.NewSplitter(udpMTU).Split(packet.Frame{Packet: data}) {
			_, _ = stock.WriteToUDPAddrPort(piece.Append(nil), gateway)
		}
		if got := consumer.next().Packet; !bytes.Equal(got, data) {
			t.Errorf("got %d bytes, not the stock forwarder's Data", len(got))
		}
	})
}

func TestConfigMistakesAreNamed(t *testing.T) {
	for want, config := range map[string]Config{
		"want one of ar, breadcrumbs, ccd, cls, lcd, lce, mcd": {Strategy: "best"},
		"want cush or lru": {StorePolicy: "fifo"},
		"at least 16K":     {StoreSize: 100},
		"want 1 to 16":     {CategoryDepth: -1},
		"Linux allows":     {Socket: strings.Repeat("/a", 60)},
		"one forwarder":    {UDPRoutes: []UDPRoute{{}}},
	} {
		if err := config.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for text, want := range map[string]string{
		"/a 127.0.0.1": "127.0.0.1:6363", " /a\t[::1]:9 ": "[::1]:9", "/ [::1]": "[::1]:6363",
		"/a": "a prefix and an address", "a 127.0.0.1": "start with /", "/a localhost": "IP address",
		"/a 127.0.0.1:0": "one forwarder", "/localhost/a 127.0.0.1": "stay on their AP",
		"/a [fe80::1%eth0]:9": "[fe80::1%eth0]:9", "/a [fe80::1%eth0]": "[fe80::1%eth0]:6363", "/a [fe80::1%eth0]:x": "IP address",
	} {
		route, err := ParseUDPRoute(text)
		if err == nil && route.Remote.String() != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want %q", text, route.Remote, err, want)
		}
	}
}

func FuzzUDPRoute(f *testing.F) {
	f.Add("/expo/v=1 udp://[::1]:9")
	f.Fuzz(func(t *testing.T, text string) {
		if route, err := ParseUDPRoute(text); err == nil {
			if again, err := ParseUDPRoute(route.Prefix.String() + " " + route.Remote.String()); err != nil || again != route {
				t.Fatalf("%v became %v, %v", route, again, err)
			}
		}
	})
}

func TestOneConfigNamesTheAggregators(t *testing.T) {
	m := newMesh(t, Config{Strategy: forward.Strategy("ar"), Aggregators: []string{"b"}}, "ab")
	if m.shims["a"].Status().Aggregator || !m.shims["b"].Status().Aggregator {
		t.Error("want b alone to aggregate")
	}
}

// BenchmarkSockets passes Interests and 1 KB of Data between two applications,
// 64 at a time. The applications' own work is part of the figure.
func BenchmarkSockets(b *testing.B) {
	s := start(b, Config{}, nil)
	producer, consumer := produce(b, s), connect(b, s)
	const window, names = 64, 1 << 15
	var interests, answers [names / window][]byte
	for i := range uint64(names) {
		name := expo + packet.Segment(i)
		interests[i/window] = append(interests[i/window], packet.Interest{Name: name, MustBeFresh: true, Nonce: rand.Uint32()}.Encode()...)
		answers[i/window] = append(answers[i/window], packet.Data{Name: name, Content: make([]byte, 1024)}.Encode()...)
	}
	for i := 0; b.Loop(); i = (i + 1) % len(interests) {
		consumer.send(interests[i])
		for range window {
			producer.next()
		}
		producer.send(answers[i])
		for range window {
			if consumer.next().Nack != 0 {
				b.Fatal("refused")
			}
		}
	}
	b.ReportMetric(float64(b.N*window)/b.Elapsed().Seconds(), "pairs/s")
}

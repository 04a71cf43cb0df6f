package forward

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"meshcache/ndnshim/packet"
)

// A bench is one forwarder, with faces that record what they are sent.
type bench struct {
	*Forwarder
	t     testing.TB
	time  time.Duration
	nonce uint32
	sent  []string
	last  packet.Frame
}

func newBench(t testing.TB, config Config) *bench {
	b := &bench{t: t}
	var err error
	if b.Forwarder, err = New(config, func() time.Duration { return b.time }); err != nil {
		t.Fatal(err)
	}
	return b
}

func (b *bench) face(kind Kind, label string, prefixes ...string) FaceID {
	id := b.AddFace(kind, label, linkFunc(func(frame packet.Frame) {
		what := "interest"
		if data, err := packet.ParseData(frame.Packet); err == nil {
			what = data.Name.String()
		} else if frame.Nack != 0 {
			what = frame.Nack.String()
		}
		b.sent, b.last = append(b.sent, label+":"+what), frame
	}))
	for _, prefix := range prefixes {
		b.SetRoutes(name(prefix), NextHop{Face: id})
	}
	return id
}

// give hands over a frame and checks all that is sent in return.
func (b *bench) give(from FaceID, frame packet.Frame, want string) {
	b.t.Helper()
	b.sent = nil
	if err := b.Receive(from, frame); err != nil || strings.Join(b.sent, " ") != want {
		b.t.Fatalf("sent %q (%v), want %q", b.sent, err, want)
	}
}

func (b *bench) interest(uri string, in packet.Interest) packet.Frame {
	b.nonce++
	in.Name, in.Nonce = name(uri), b.nonce
	return packet.Frame{Packet: in.Encode()}
}

func (b *bench) plain(uri string) packet.Frame { return b.interest(uri, packet.Interest{}) }

func data(uri string, freshness time.Duration) packet.Frame {
	return packet.Frame{Packet: packet.Data{Name: name(uri), Freshness: freshness}.Encode()}
}

func TestInterestsAreAggregatedAndRetransmitted(t *testing.T) {
	b := newBench(t, Config{})
	x, y, up := b.face(App, "x"), b.face(App, "y"), b.face(Peer, "up", "/")
	b.give(x, b.plain("/a"), "up:interest")
	b.give(x, b.plain("/a"), "")
	b.time += retransmitGap
	b.give(x, b.plain("/a"), "up:interest")
	withToken := b.plain("/a")
	withToken.Token = []byte{7}
	b.give(y, withToken, "")
	answer := data("/a", 0)
	b.give(y, answer, "") // y was not asked
	b.give(up, answer, "x:/a y:/a")
	if !bytes.Equal(b.last.Packet, answer.Packet) || !bytes.Equal(b.last.Token, []byte{7}) || b.last.Fields != (packet.Fields{}) {
		t.Errorf("y got %+v", b.last)
	}
}

func TestEachInterestHasItsOwnLifetime(t *testing.T) {
	b := newBench(t, Config{})
	x, y, up := b.face(App, "x"), b.face(App, "y"), b.face(Peer, "up", "/")
	b.give(x, b.interest("/a", packet.Interest{Lifetime: time.Second}), "up:interest")
	b.give(y, b.plain("/a"), "up:interest") // the first would lapse upstream too soon
	b.give(y, b.interest("/b", packet.Interest{Lifetime: time.Hour}), "up:interest")
	b.time = time.Second
	b.Tick()
	b.give(up, data("/a", 0), "y:/a")
	b.time = maxLifetime
	b.Tick()
	b.give(up, data("/b", 0), "")
	b.give(x, b.plain("/b"), "up:interest")
}

func TestALoopIsRefused(t *testing.T) {
	b := newBench(t, Config{})
	x, y, up := b.face(Peer, "x"), b.face(Peer, "y"), b.face(Peer, "up", "/")
	in := b.plain("/a")
	b.give(x, in, "up:interest")
	b.give(y, in, "y:duplicate")
	b.give(up, data("/a", 0), "x:/a")
	b.give(y, in, "y:duplicate")
}

func TestRoutesAreTriedByPrefixThenDistance(t *testing.T) {
	b := newBench(t, Config{})
	x, far, near := b.face(App, "x"), b.face(Peer, "far"), b.face(Peer, "near")
	short := b.face(Plain, "short", "/a")
	b.SetRoutes(name("/a/b"), NextHop{near, 4}, NextHop{far, 3}, NextHop{near, 1})
	if got := b.Status().Routes[1].NextHops; !slices.Equal(got, []NextHop{{near, 1}, {far, 3}}) {
		t.Errorf("routes are %v", got)
	}
	b.give(x, b.plain("/ab"), "x:no route")
	b.give(short, b.plain("/a/c"), "short:no route")
	b.give(x, b.interest("/z", packet.Interest{Hint: name("/a")}), "short:interest")

	in, other := b.plain("/a/b/c"), b.plain("/a/b/c")
	b.give(x, in, "near:interest")
	in.Nack, other.Nack = packet.Congestion, packet.Congestion
	b.give(near, other, "")
	b.give(near, in, "far:interest")
	b.sent = nil
	if b.RemoveFace(far); !slices.Equal(b.sent, []string{"short:interest"}) {
		t.Fatalf("sent %q", b.sent)
	}
	b.give(short, in, "x:congestion")
}

func TestScopeAndHopLimit(t *testing.T) {
	b := newBench(t, Config{})
	x, peer, app := b.face(App, "x"), b.face(Peer, "peer"), b.face(App, "app", "/app", "/localhost/app")
	b.face(Peer, "up", "/")
	limit := func(n uint8) packet.Interest { return packet.Interest{HasHopLimit: true, HopLimit: n} }
	b.give(peer, b.interest("/app/0", limit(0)), "")
	b.give(peer, b.interest("/app/1", limit(1)), "app:interest")
	b.give(peer, b.interest("/a", limit(1)), "peer:no route")
	b.give(peer, b.interest("/a", limit(2)), "up:interest")
	if in, _ := packet.ParseInterest(b.last.Packet); in.HopLimit != 1 {
		t.Errorf("hop limit went on as %d", in.HopLimit)
	}
	b.give(peer, b.plain("/localhost/app"), "")
	b.give(x, b.plain("/localhost/other"), "x:no route")
	b.give(x, b.plain("/localhop/a"), "up:interest")
	b.give(peer, b.plain("/localhop/b"), "peer:no route")
	b.give(x, b.plain("/localhost/app"), "app:interest")
	b.give(app, data("/localhost/app", time.Hour), "x:/localhost/app")
	b.give(x, b.plain("/localhost/app"), "app:interest") // it was not stored
}

func TestWhatAnswersAnInterest(t *testing.T) {
	answer := data("/a/b", time.Second)
	parsed, _ := packet.ParseData(answer.Packet)
	for _, tc := range []struct {
		uri         string
		in          packet.Interest
		new, stored bool // whether the Data answers it on arrival, and a second later
	}{
		{"/a/b", packet.Interest{}, true, true},
		{"/a", packet.Interest{}, false, false},
		{"/a", packet.Interest{CanBePrefix: true}, true, true},
		{"/a/a", packet.Interest{CanBePrefix: true}, false, false},
		{"/a/b", packet.Interest{MustBeFresh: true}, true, false},
		{"/a", packet.Interest{CanBePrefix: true, MustBeFresh: true}, true, false},
		{fmt.Sprintf("/a/b/sha256digest=%x", parsed.Digest()), packet.Interest{}, true, true},
		{"/a/b/sha256digest=" + strings.Repeat("00", 32), packet.Interest{}, false, false},
	} {
		t.Run(tc.uri, func(t *testing.T) {
			b := newBench(t, Config{})
			x, up := b.face(App, "x"), b.face(Peer, "up", "/")
			for _, frame := range []packet.Frame{b.plain("/a/b"), b.interest(tc.uri, tc.in)} {
				_ = b.Receive(b.face(App, fmt.Sprint(len(b.faces)-1)), frame)
			}
			_ = b.Receive(up, answer)
			for i, want := range []bool{tc.new, tc.stored} {
				b.time = time.Duration(i) * time.Second
				_ = b.Receive(x, b.interest(tc.uri, tc.in))
				if slices.Contains(b.sent, "x:/a/b") != want || i == 0 && slices.Contains(b.sent, "2:/a/b") != want {
					t.Errorf("at %v: sent %q", b.time, b.sent)
				}
				b.sent = nil
			}
		})
	}
}

func TestOnlyPeersAreBelieved(t *testing.T) {
	b := newBench(t, Config{Strategy: "ccd"})
	x := b.face(Plain, "x")
	b.face(Plain, "up", "/")
	in := b.plain("/a")
	in.Fields = packet.Fields{Flags: packet.Returned, V: 2}
	b.give(x, in, "up:interest")
	if status := b.Status(); len(status.Crumbs) > 0 || b.last.Fields != (packet.Fields{}) {
		t.Errorf("crumbs %v, and sent %+v", status.Crumbs, b.last.Fields)
	}
}

func TestAFloodStarvesNobodyAnywhere(t *testing.T) {
	n := newNetwork(t, "AB", all("lce", 10))
	a, b := n.routers["A"], n.routers["B"]
	a.SetRoutes(name("/hole"), NextHop{Face: a.AddFace(App, "hole", linkFunc(func(packet.Frame) {}))})
	flooder := b.AddFace(App, "flooder", linkFunc(func(packet.Frame) {}))
	for i := range uint64(10000) {
		n.receive(b, flooder, packet.Frame{Packet: packet.Interest{Name: name("/hole") + packet.Segment(i)}.Encode()})
	}
	if n.fetch("BA", "/f"); b.counts.Congested < 8000 || a.counts.Congested > 0 {
		t.Errorf("refused %d at the flooder's router and %d at the next", b.counts.Congested, a.counts.Congested)
	}
}

func TestTablesAndStatusAreBounded(t *testing.T) {
	for _, config := range []Config{{Strategy: "breadcrumbs", Policy: LRU}, {Strategy: "ar", Aggregator: true}} {
		config.StoreSize = 100_000
		b := newBench(t, config)
		x, up := b.face(Peer, "x"), b.face(Peer, "up", "/")
		for i := range 600 {
			uri := fmt.Sprintf("/%04000d", i)
			b.give(x, b.plain(uri), "up:interest")
			b.give(up, data(uri, 0), "x:"+uri)
		}
		s := b.Status()
		if s.Tables.StoreUsed > config.StoreSize || s.Tables.Stored != 12 || b.store.ordered.Len() != 12 || s.Tables.Trails > 520 ||
			len(s.Crumbs) > maxRows || len(s.Categories) > 32 || len(fmt.Sprint(s)) > 40_000 {
			t.Errorf("%s: %+v, %d crumbs, %d categories", config.Strategy, s.Tables, len(s.Crumbs), len(s.Categories))
		}
	}
}

// FuzzForwarder sends a frame on each face in turn, amid ordinary traffic.
func FuzzForwarder(f *testing.F) {
	for _, flags := range []packet.Flags{0, packet.Returned, packet.Trail, packet.Evicted} {
		for _, wire := range [][]byte{packet.Interest{Name: name("/f")}.Encode(), data("/f", 0).Packet} {
			f.Add((&packet.Frame{Packet: wire, Fields: packet.Fields{Flags: flags, V: 2}}).Append(nil))
		}
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		frame, err := packet.ParseFrame(wire)
		if err != nil {
			return
		}
		for strategy := range strategies {
			n := newNetwork(t, "ABC", all(strategy, 1))
			for id := range FaceID(3) {
				n.ask("C", packet.Interest{Name: name("/f")})
				n.step()
				_ = n.routers["B"].Receive(id+1, frame)
			}
			n.now += maxLifetime
			n.fetch("C", "/other")
		}
	})
}

// BenchmarkPair forwards an Interest and its 1 KB of Data between two peers,
// from bytes to bytes. Every name is new, so a full store evicts for each.
func BenchmarkPair(b *testing.B) {
	const names = 1 << 15
	var interests, answers [names][]byte
	for i := range interests {
		n := name("/expo/maps/hall-a") + packet.Version(1) + packet.Segment(uint64(i))
		interests[i] = packet.Interest{Name: n}.Encode()
		answers[i] = (&packet.Frame{Packet: packet.Data{Name: n, Content: make([]byte, 1024)}.Encode(), Fields: packet.Fields{Flags: packet.Keep}}).Append(nil)
	}
	for _, strategy := range []Strategy{"lce", "breadcrumbs", "ccd", "ar"} {
		b.Run(string(strategy), func(b *testing.B) {
			f := newBench(b, Config{Strategy: strategy})
			var out []byte
			link := linkFunc(func(frame packet.Frame) { out = frame.Append(out[:0]) })
			down, up := f.AddFace(Peer, "down", link), f.AddFace(Peer, "up", link)
			f.SetRoutes(name("/expo"), NextHop{up, 1})
			receive := func(id FaceID, wire []byte) {
				frame, _ := packet.ParseFrame(bytes.Clone(wire))
				_ = f.Receive(id, frame)
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				f.time += time.Millisecond
				receive(down, interests[i%names])
				receive(up, answers[i%names])
			}
			if got := f.faces[down].out.Data; got != uint64(b.N) || f.counts.Hits > got/5 {
				b.Fatalf("forwarded %d of %d, with %d hits", got, b.N, f.counts.Hits)
			}
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "pairs/s")
		})
	}
}

package forward

import (
	"strings"
	"testing"
	"time"

	"meshcache/ndnshim/packet"
)

// A panel is one forwarder whose faces are named by letters; capitals are peers.
type panel struct {
	*Forwarder
	ids   map[string]FaceID
	sent  []string // the face of each frame, with "!" for a Nack and "=" for Data
	nonce uint32
}

func newPanel(t *testing.T, faces string) *panel {
	f, err := New(Config{}, func() time.Duration { return time.Second })
	if err != nil {
		t.Fatal(err)
	}
	p := &panel{Forwarder: f, ids: map[string]FaceID{}}
	for label := range strings.SplitSeq(faces, "") {
		kind := App
		if label == strings.ToUpper(label) {
			kind = Peer
		}
		p.ids[label] = f.AddFace(kind, label, linkFunc(func(frame packet.Frame) {
			switch {
			case frame.Nack != 0:
				p.sent = append(p.sent, label+"!")
			case frame.IsInterest():
				p.sent = append(p.sent, label)
			default:
				p.sent = append(p.sent, label+"=")
			}
		}))
	}
	return p
}

func (p *panel) route(face string, cost uint64, flags packet.RouteFlags) Route {
	r := Route{NextHop{Face: p.ids[face]}, cost, flags}
	if p.faces[r.Face].kind == Peer {
		r.Distance = 1
	}
	return r
}

// take returns what a frame leads to.
func (p *panel) take(from string, frame packet.Frame) string {
	p.sent = nil
	_ = p.Receive(p.ids[from], frame)
	return strings.Join(p.sent, " ")
}

// tries returns the faces that an Interest goes to when each refuses it.
func (p *panel) tries(from, uri string) (order string) {
	p.nonce++
	wire := packet.Interest{Name: name(uri), Nonce: p.nonce}.Encode()
	for to := p.take(from, packet.Frame{Packet: wire}); to != from+"!"; to = p.take(to, packet.Frame{Packet: wire, Nack: packet.NoRoute}) {
		order += to
	}
	return order
}

func TestCostsAndFlagsOrderTheRoutes(t *testing.T) {
	p, none := newPanel(t, "uabcdefPQ"), packet.RouteFlags{}
	p.Install(name("/"), p.route("a", 0, none), p.route("b", 1, packet.RouteFlags{NoInherit: true}))
	p.Install(name("/x"), p.route("c", 9, none), p.route("d", 2, none), p.route("P", 1, none), p.route("d", 20, none))
	p.Install(name("/x/y"), p.route("e", 0, packet.RouteFlags{Capture: true}))
	p.Install(name("/x/y/z"), p.route("f", 5, none))
	for _, c := range []struct{ from, uri, want string }{
		{"u", "/other", "ab"}, {"u", "/x/1", "Pdca"}, {"Q", "/x/1", "dcPa"}, {"u", "/x/y/1", "e"}, {"u", "/x/y/z/1", "fe"}, {"e", "/x/y/1", ""},
	} {
		if got := p.tries(c.from, c.uri); got != c.want {
			t.Errorf("%s from %s goes to %q, want %q", c.uri, c.from, got, c.want)
		}
	}
}

func TestMulticast(t *testing.T) {
	p, none := newPanel(t, "abPQ"), packet.RouteFlags{}
	p.Install(name("/g"), p.route("a", 0, none), p.route("b", 0, none), p.route("P", 1, none), p.route("Q", 1, none))
	p.SetForwarding(name("/"), Multicast)
	p.SetForwarding(name("/g/one"), BestRoute)
	interest := func(uri string, nonce uint32) packet.Frame {
		return packet.Frame{Packet: packet.Interest{Name: name(uri), Nonce: nonce}.Encode()}
	}
	for _, step := range []struct {
		what, from string
		frame      packet.Frame
		want       string
	}{
		{"a member asks", "a", interest("/g/1", 1), "b P Q"},
		{"it comes round", "Q", interest("/g/1", 1), ""},
		{"one refuses", "P", packet.Frame{Packet: interest("/g/1", 1).Packet, Nack: packet.NoRoute}, ""},
		{"another asks the same", "b", interest("/g/1", 2), "a"},
		{"and answers", "b", packet.Frame{Packet: packet.Data{Name: name("/g/1")}.Encode()}, "a="},
		{"a longer prefix's choice", "a", interest("/g/one/1", 3), "b"},
		{"a group of one", "a", interest("/alone", 4), ""},
	} {
		if got := p.take(step.from, step.frame); got != step.want {
			t.Errorf("%s: sent to %q, want %q", step.what, got, step.want)
		}
	}
}

func TestNoCacheLeavesNoCopyOrCrumb(t *testing.T) {
	for strategy := range strategies {
		n := newNetwork(t, "ABC", all(strategy, 5))
		root := n.routers["A"]
		var server FaceID
		server = root.AddFace(App, "server", linkFunc(func(packet.Frame) {
			frame, _ := packet.ParseFrame((&packet.Frame{Packet: packet.Data{Name: name("/x")}.Encode(), NoCache: true}).Append(nil))
			n.flight = append(n.flight, func() { n.receive(root, server, frame) })
		}))
		root.SetRoutes("", NextHop{Face: server})
		if n.fetch("CC", "/x").Has(packet.Hit) || n.state("/x") != "" {
			t.Errorf("%s has left %q", strategy, n.state("/x"))
		}
	}
}

package forward

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"meshcache/ndnshim/packet"
)

const step = time.Millisecond // the delay of every link

func name(uri string) packet.Name {
	n, err := packet.ParseName(uri)
	if err != nil {
		panic(err)
	}
	return n
}

type linkFunc func(packet.Frame)

func (l linkFunc) Send(frame packet.Frame, _ FaceID) { l(frame) }

// A network is a tree of routers, named by letters, below one server.
type network struct {
	t       testing.TB
	now     time.Duration
	routers map[string]*router
	flight  []func()
	lose    func(from, to string, frame packet.Frame) bool
	log     []string // Interests between routers
	served  int
	nonce   uint32
}

type router struct {
	*Forwarder
	label    string
	parent   *router
	children []*router
	user     FaceID
	answers  []packet.Frame
}

// newNetwork takes paths such as "ABC BD". The first letter is the root.
func newNetwork(t testing.TB, paths string, config func(label string) Config) *network {
	n := &network{t: t, routers: make(map[string]*router)}
	for path := range strings.FieldsSeq(paths) {
		var parent *router
		for label := range strings.SplitSeq(path, "") {
			if n.routers[label] == nil {
				n.add(label, parent, config(label))
			}
			parent = n.routers[label]
		}
	}
	return n
}

func all(strategy Strategy, slots int) func(string) Config {
	return func(string) Config { return Config{Strategy: strategy, StoreSlots: slots, Policy: LRU} }
}

func (n *network) add(label string, parent *router, config Config) {
	f, err := New(config, func() time.Duration { return n.now })
	if err != nil {
		n.t.Fatal(err)
	}
	r := &router{Forwarder: f, label: label, parent: parent}
	n.routers[label] = r
	r.user = f.AddFace(App, "user", linkFunc(func(frame packet.Frame) { r.answers = append(r.answers, frame) }))
	var up, down FaceID
	if parent == nil {
		up = f.AddFace(App, "server", linkFunc(func(frame packet.Frame) {
			in, _ := packet.ParseInterest(frame.Packet)
			n.served++
			data := packet.Data{Name: in.Name, Freshness: time.Second}.Encode()
			n.flight = append(n.flight, func() { n.receive(r, up, packet.Frame{Packet: data}) })
		}))
	} else {
		up = f.AddFace(Peer, parent.label, n.link(r, parent, &down))
		down = parent.AddFace(Peer, label, n.link(parent, r, &up))
		parent.children = append(parent.children, r)
	}
	f.SetRoutes("", NextHop{up, r.depth()})
}

func (r *router) depth() int {
	if r.parent == nil {
		return 0
	}
	return r.parent.depth() + 1
}

func (n *network) link(from, to *router, arrivesOn *FaceID) Link {
	return linkFunc(func(frame packet.Frame) {
		if frame.IsInterest() && frame.Nack == 0 {
			kind := "fetch"
			if frame.Fields.Has(packet.Returned) {
				kind = "update"
			} else if frame.Fields.Has(packet.Trail) {
				kind = "cache"
			}
			n.log = append(n.log, strings.TrimSuffix(fmt.Sprintf("%s>%s:%s%d", from.label, to.label, kind, frame.Fields.V), "0"))
		}
		if n.lose == nil || !n.lose(from.label, to.label, frame) {
			n.flight = append(n.flight, func() { n.receive(to, *arrivesOn, frame) })
		}
	})
}

func (n *network) receive(r *router, id FaceID, frame packet.Frame) {
	if err := r.Receive(id, frame); err != nil {
		n.t.Fatal(err)
	}
}

func (n *network) step() {
	n.now += step
	due := n.flight
	n.flight = nil
	for _, deliver := range due {
		deliver()
	}
	for _, r := range n.routers {
		r.Tick()
	}
}

// settle runs until nothing is in flight or pending.
func (n *network) settle() {
	for busy := true; busy; {
		n.step()
		busy = len(n.flight) > 0
		for _, r := range n.routers {
			busy = busy || len(r.pit.timers) > 0
		}
	}
}

func (n *network) ask(at string, in packet.Interest) {
	n.nonce++
	in.Nonce = n.nonce
	r := n.routers[at]
	n.receive(r, r.user, packet.Frame{Packet: in.Encode(), Fields: packet.Fields{Flags: packet.Explain}})
}

// fetch asks at each router in turn, and returns what came with the last Data.
// The log then holds the Interests of that last fetch.
func (n *network) fetch(routers, uri string) (fields packet.Fields) {
	n.t.Helper()
	for at := range strings.SplitSeq(routers, "") {
		r := n.routers[at]
		r.answers, n.log = nil, nil
		n.ask(at, packet.Interest{Name: name(uri)})
		n.settle()
		if len(r.answers) != 1 || r.answers[0].IsInterest() {
			n.t.Fatalf("asking %s for %s got %v", at, uri, r.answers)
		}
		fields = r.answers[0].Fields
	}
	return fields
}

// state describes copies as "C", and crumbs as "B>C:1".
func (n *network) state(uri string) string {
	var facts []string
	for label, r := range n.routers {
		if r.store.peek(name(uri)) != nil {
			facts = append(facts, label)
		}
		if t := r.trails.find(name(uri)); t != nil {
			for _, c := range t.crumbs {
				facts = append(facts, fmt.Sprintf("%s>%s:%d", label, c.out.label, c.hops))
			}
		}
	}
	slices.Sort(facts)
	return strings.Join(facts, " ")
}

func (n *network) want(uri, state string) {
	n.t.Helper()
	if got := n.state(uri); got != state {
		n.t.Errorf("%s: got %q, want %q", uri, got, state)
	}
}

func (n *network) wantLog(log string) {
	n.t.Helper()
	if got := strings.Join(n.log, " "); got != log {
		n.t.Errorf("Interests were %q, want %q", got, log)
	}
}

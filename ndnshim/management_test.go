package ndnshim

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"meshcache/ndnshim/internal/tlv"
	"meshcache/ndnshim/packet"
)

func (a *app) must(c packet.Command) {
	a.t.Helper()
	if err := a.command(c.Name()); err != nil {
		a.t.Fatal(err)
	}
}

func (a *app) data(in packet.Interest) packet.Data {
	a.t.Helper()
	in.Nonce = rand.Uint32()
	a.send(in.Encode())
	data, err := packet.ParseData(a.next().Packet)
	if err != nil {
		a.t.Fatalf("%s: %v", in.Name, err)
	}
	return data
}

func (a *app) firstSegment(dataset string) packet.Data {
	name, _ := packet.ParseName("/localhost/nfd/" + dataset)
	return a.data(packet.Interest{Name: name, CanBePrefix: true, MustBeFresh: true})
}

// entries counts those of a dataset, given its first segment.
func (a *app) entries(first packet.Data) (count int) {
	a.t.Helper()
	version, _ := first.Name.Split()
	last, _ := first.FinalBlock.Segment()
	content := string(first.Content)
	for n := range last {
		content += string(a.data(packet.Interest{Name: version + packet.Segment(n+1)}).Content)
	}
	for rest := []byte(content); len(rest) > 0; count++ {
		var err error
		if _, rest, err = tlv.Cut(rest); err != nil || !version.IsVersioned() {
			a.t.Fatalf("%s: %v", first.Name, err)
		}
	}
	return count
}

func TestTheSegmentsOfADatasetTellOfOneMoment(t *testing.T) {
	s := start(t, Config{}, nil)
	producer, reader := connect(t, s), connect(t, s)
	for i := range uint64(maxServedByFace) {
		producer.must(packet.Command{Verb: packet.Register, Prefix: packet.Component(strings.Repeat("x", 200)) + packet.Segment(i)})
	}
	before := reader.firstSegment("rib/list")
	producer.Close()
	eventually(t, "the routes to go", func() bool { return reader.entries(reader.firstSegment("rib/list")) == 1 || t.Failed() })
	if before.FinalBlock == packet.Segment(0) {
		t.Fatal("one segment held it all")
	}
	version, _ := before.Name.Split()
	if reader.ask(version + packet.Segment(99)); reader.next().Nack != packet.NoRoute {
		t.Error("want a Nack past the last segment")
	}
	if got := reader.entries(before); got != maxServedByFace+1 {
		t.Errorf("the earlier version has %d entries", got)
	}
}

func TestARefusalIsNotTakenForADataset(t *testing.T) {
	a := connect(t, start(t, Config{}, nil))
	for dataset, want := range map[string]string{"faces/events": "501", "faces/query": "400", "faces/query/junk": "400"} {
		d := a.firstSegment(dataset)
		if err := packet.CheckResponse(d.Content); !d.Refusal || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: refusal %v, %v", dataset, d.Refusal, err)
		}
	}
	set := func(prefix, strategy packet.Name) packet.Name {
		return packet.Command{Verb: packet.SetStrategy, Prefix: prefix, Strategy: strategy}.Name()
	}
	for i := range uint64(maxChoices) {
		a.must(packet.Command{Verb: packet.SetStrategy, Prefix: packet.Segment(i), Strategy: multicast.name + packet.Version(i)})
	}
	for name, want := range map[packet.Name]string{
		set(expo, ""): "400", packet.Command{Verb: packet.UnsetStrategy}.Name(): "400", set(packet.Register, multicast.name): "403",
		set(expo, strategyRoot+packet.Component("asf")): "404", set(packet.Component(strings.Repeat("x", 240)), multicast.name): "414",
		set(expo, bestRoute.name): "503",
	} {
		if err := a.command(name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", name, err, want)
		}
	}
}

func TestARouteExpiresUnlessRenewed(t *testing.T) {
	m := newMesh(t, Config{}, "ab")
	a, b := connect(t, m.shims["a"]), m.shims["b"]
	route := packet.Command{Verb: packet.Register, Prefix: expo, Expires: true, Expiry: time.Hour}
	a.must(route)
	awaitDistance(t, b, 1)
	route.Expiry = time.Millisecond
	a.must(route)
	awaitDistance(t, b, -1)
}

func TestCostChoosesBetweenALocalRouteAndTheMesh(t *testing.T) {
	m := newMesh(t, Config{}, "ab")
	a, b := m.shims["a"], m.shims["b"]
	spare, remote, consumer := connect(t, a), connect(t, b), connect(t, a)
	spare.must(packet.Command{Verb: packet.Register, Prefix: expo, Cost: 50})
	remote.must(packet.Command{Verb: packet.Register, Prefix: expo, Cost: 50})
	awaitDistance(t, a, 1)
	exchange(t, consumer, remote, 0)
	spare.must(packet.Command{Verb: packet.Register, Prefix: expo})
	exchange(t, consumer, spare, 1)
}

// The choice is made on one AP. The mesh has two rings, and no member on b or e.
func TestMulticastReachesEachMemberOnce(t *testing.T) {
	m := newMesh(t, Config{}, "ab", "bc", "cd", "da", "be", "ef", "fc")
	members := []*app{produce(t, m.shims["a"]), produce(t, m.shims["a"]), produce(t, m.shims["c"]), produce(t, m.shims["d"]), produce(t, m.shims["f"])}
	everywhere := func(what string, holds func(s *Shim) bool) {
		for _, s := range m.shims {
			eventually(t, what, func() bool {
				s.mu.Lock()
				defer s.mu.Unlock()
				return holds(s)
			})
		}
	}
	members[0].must(packet.Command{Verb: packet.SetStrategy, Prefix: expo, Strategy: multicast.name})
	everywhere("the routes and the choice", func(s *Shim) bool {
		chosen, _ := s.choiceFor(expo)
		return chosen == multicast && len(s.table.Hops(expo))+min(len(s.served[expo]), 1) == 4
	})
	for round := range 2 * len(members) {
		sender, name := members[round%len(members)], expo+packet.Component(fmt.Sprint(round))
		sender.ask(name)
		for i, member := range members {
			if member == sender {
				continue
			}
			frame := member.next()
			if in, _ := packet.ParseInterest(frame.Packet); in.Name != name || frame.Nack != 0 {
				t.Fatalf("round %d: member %d got %s, Nack %d", round, i, in.Name, frame.Nack)
			}
		}
	}
	members[0].must(packet.Command{Verb: packet.UnsetStrategy, Prefix: expo})
	everywhere("the choice to end", func(s *Shim) bool { return len(s.allChoices()) == 1 })
}

func FuzzManagement(f *testing.F) {
	s := start(f, Config{}, nil)
	for _, name := range []packet.Name{
		packet.Command{Verb: packet.SetStrategy, Prefix: expo, Strategy: multicast.name}.Name(),
		packet.Command{Verb: packet.Register, Prefix: expo, Cost: 3, Expires: true}.Name(),
		packet.Management + packet.Component("faces") + packet.Component("query") + packet.Component("\x96\x03\x69\x01\x01"),
	} {
		f.Add([]byte(name[len(packet.Management):]))
	}
	f.Fuzz(func(t *testing.T, rest []byte) {
		name, err := packet.DecodeName(append([]byte(packet.Management), rest...))
		if _, isSegment := name.Segment(); err != nil || isSegment || len(name) > 1000 {
			return
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if data, err := packet.ParseData(s.manage(packet.Interest{Name: name, CanBePrefix: true}, 1).Packet); err != nil || !data.Name.HasPrefix(name) {
			t.Fatalf("%s got %s, %v", name, data.Name, err)
		}
	})
}

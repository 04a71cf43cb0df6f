package roam

import (
	"bytes"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"meshcache/proxy/intercept/internal/frame"
)

var gateway = frame.MAC{2, 0, 0, 0, 0, 1}

// A lan is APs whose datagrams take 5 ms.
type lan struct {
	mu        sync.Mutex
	aps       []*ap
	questions int // flows asked about
}

type ap struct {
	*lan
	*Tracker
	name string
	mac  frame.MAC

	down, deaf bool
	owned      []frame.Flow
	ways       map[frame.Flow]frame.MAC // in the firewall
	emitted    []frame.MAC              // where held frames went
	resets     []uint32
	prods      int
}

func newLAN(t *testing.T, size int) *lan {
	l := new(lan)
	for n := range size {
		a := &ap{lan: l, name: fmt.Sprint(n), mac: frame.MAC{2, 0, 0, 0, 1, byte(n)}, ways: map[frame.Flow]frame.MAC{}}
		a.Tracker = New(a, a)
		l.aps = append(l.aps, a)
	}
	for _, a := range l.aps {
		go a.Run(t.Context())
	}
	l.after(time.Second, func() {})
	return l
}

func (l *lan) after(pause time.Duration, do func()) {
	time.Sleep(pause)
	synctest.Wait()
	l.locked(do)
}

func (l *lan) locked(do func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	do()
}

func (a *ap) Nearest() (names []string) {
	a.locked(func() {
		for _, other := range a.aps {
			if other != a && !other.down {
				names = append(names, other.name)
			}
		}
	})
	return names
}

func (a *ap) Send(peer string, datagram []byte) error {
	a.locked(func() {
		to := a.aps[slices.IndexFunc(a.aps, func(other *ap) bool { return other.name == peer })]
		if m, _ := decode(datagram); m.kind == whose {
			a.questions += len(m.claims)
		}
		if !a.down && !a.deaf && !to.down && !to.deaf {
			time.AfterFunc(5*time.Millisecond, func() { to.Receive(a.name, datagram) })
		}
	})
	return nil
}

func (a *ap) Owner(f frame.Flow) frame.MAC {
	if slices.Contains(a.Open(), f) {
		return a.mac
	}
	return nobody
}

func (a *ap) Open() (flows []frame.Flow) {
	a.locked(func() { flows = slices.Clone(a.owned) })
	return flows
}

func (a *ap) Forward(f frame.Flow, to frame.MAC) { a.locked(func() { a.ways[f] = to }) }
func (a *ap) Pass(f frame.Flow)                  { a.Forward(f, gateway) }
func (a *ap) Forget(f frame.Flow)                { a.locked(func() { delete(a.ways, f) }) }

func (a *ap) Emit(f frame.Frame) {
	a.locked(func() { a.emitted = append(a.emitted, frame.MAC(f.Bytes)) })
}

func (a *ap) Tell(_ frame.Flow, flags byte, seq uint32) {
	a.locked(func() {
		if flags == frame.RST {
			a.resets = append(a.resets, seq)
		} else {
			a.prods++
		}
	})
}

func (a *ap) own(flows ...frame.Flow) {
	a.locked(func() { a.owned = flows })
	a.Changed()
}

const expected = 4711

func (a *ap) hear(f frame.Flow) {
	a.Stray(frame.Frame{Bytes: frame.Segment{FromMAC: f.MAC, ToMAC: gateway, From: f.Visitor, To: f.Server, Flags: frame.ACK, Ack: expected}.Bytes()})
}

func flow(visitor byte, port int) frame.Flow {
	return frame.Flow{
		MAC: frame.MAC{2, 0, 0, 0, 2, visitor}, Server: netip.MustParseAddrPort("198.51.100.10:80"),
		Visitor: netip.AddrPortFrom(netip.MustParseAddr("10.0.2.1"), uint16(port)),
	}
}

func (a *ap) wantWay(t *testing.T, within time.Duration, f frame.Flow, want frame.MAC) {
	t.Helper()
	a.after(within, func() {
		if got := a.ways[f]; got != want {
			t.Errorf("after %v its frames go to %x, want %x", within, got, want)
		}
	})
}

func TestTheFarthestOwnerIsFound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, f := newLAN(t, 60), flow(1, 1)
		here, owner := l.aps[0], l.aps[59]
		owner.own(f)
		here.hear(f)
		here.hear(flow(2, 1))
		here.wantWay(t, time.Second, f, owner.mac)
		here.wantWay(t, 0, flow(2, 1), gateway)
		if !slices.Contains(here.emitted, owner.mac) || !slices.Contains(here.emitted, gateway) {
			t.Errorf("the held frames went to %x", here.emitted)
		}
		here.wantWay(t, time.Hour, f, owner.mac)
		owner.own()
		here.wantWay(t, 2*renewInterval, f, nobody)
	})
}

func TestAPeerThatKnowsNothingOfRoamingDelaysOneSearchAtMost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLAN(t, 3)
		here := l.aps[0]
		l.locked(func() { l.aps[1].deaf = true })
		here.hear(flow(1, 1))
		here.wantWay(t, maxWait+2*sweepInterval, flow(1, 1), gateway)
		time.Sleep(2 * greetings * sweepInterval)
		here.hear(flow(1, 2))
		here.wantWay(t, firstPause, flow(1, 2), gateway)
	})
}

func TestOnlyALastingDeathResets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, leased, silent, closed := newLAN(t, 5), flow(1, 1), flow(1, 2), flow(1, 3)
		here, heir, owner := l.aps[3], l.aps[0], l.aps[4]
		owner.own(leased, silent, closed)
		here.hear(leased)
		time.Sleep(time.Second)
		owner.own(leased, silent)
		l.after(time.Second, func() { owner.down = true })
		l.after(mourning-sweepInterval, func() { owner.down = false })
		here.wantWay(t, time.Minute, leased, owner.mac)
		l.locked(func() {
			if here.prods+heir.prods > 0 {
				t.Error("a gap was taken for a death")
			}
			owner.down = true
		})
		here.hear(silent)
		l.after(mourning+3*maxPause, func() {
			if want := []frame.Flow{leased, silent}; len(heir.legacies) != len(want) || heir.prods == 0 || here.prods == 0 {
				t.Errorf("the heir has %v and has sent %d prods, the visitor's AP %d", slices.Collect(maps.Keys(heir.legacies)), heir.prods, here.prods)
			}
		})
		for _, f := range []frame.Flow{leased, silent, closed} {
			here.hear(f)
		}
		here.wantWay(t, time.Second, closed, gateway)
		if !slices.Equal(here.resets, []uint32{expected, expected}) {
			t.Errorf("resets: %v", here.resets)
		}
		l.after(2*legacyTime, func() {
			if n := len(heir.legacies) + len(here.leases) + len(here.doomed) + len(here.searches) + len(here.searching); n > 0 {
				t.Errorf("%d entries are left", n)
			}
		})
	})
}

func TestMadeUpFlowsCostFewQuestions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, honest := newLAN(t, 3), flow(2, 1)
		here, owner := l.aps[0], l.aps[2]
		owner.own(honest)
		for port := range 4000 {
			here.hear(flow(1, port))
			time.Sleep(5 * time.Millisecond)
		}
		here.hear(honest)
		here.wantWay(t, firstPause, honest, owner.mac)
		if most := 2 * (searchesPerVisitor + 1); l.questions > most {
			t.Errorf("%d questions, want %d at most", l.questions, most)
		}
	})
}

func FuzzDecode(f *testing.F) {
	six := frame.Flow{Visitor: netip.MustParseAddrPort("[fd00::1]:1"), Server: netip.MustParseAddrPort("[2001:db8::1]:443")}
	f.Add(message{answer, []claim{{flow(1, 1), dead}, {six, gateway}}}.encode())
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if m, ok := decode(datagram); ok && !bytes.Equal(m.encode(), datagram) {
			t.Errorf("%x became %x", datagram, m.encode())
		}
	})
}

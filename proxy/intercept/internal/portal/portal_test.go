package portal

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"meshcache/proxy/intercept/internal/frame"
)

var (
	router = frame.MAC{2, 0, 0, 0, 0, 1}
	server = netip.MustParseAddrPort("198.51.100.10:443")
)

type ap struct {
	*Watch
	t *testing.T

	mu         sync.Mutex
	diverted   map[Visitor]bool
	probes     []frame.Segment
	uplinkDead bool
}

func run(t *testing.T, scene func(*ap)) {
	synctest.Test(t, func(t *testing.T) {
		a := &ap{t: t, diverted: map[Visitor]bool{}}
		a.Watch = New(a)
		go a.Run(t.Context())
		scene(a)
	})
}

func (a *ap) Divert(v Visitor, on bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if delete(a.diverted, v); on {
		a.diverted[v] = true
	}
}

func (*ap) Outside(addr netip.Addr) bool { return !addr.IsPrivate() }

func (a *ap) Probe(s frame.Segment) bool {
	a.probes = append(a.probes, s)
	return true
}

func (a *ap) Reaches(context.Context, netip.AddrPort) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return !a.uplinkDead
}

func (a *ap) setUplinkDead(dead bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.uplinkDead = dead
}

func guest(n int) Visitor {
	return Visitor{frame.MAC{2, 0, 0, 2, byte(n >> 8), byte(n)}, netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)})}
}

func (v Visitor) syn() frame.Segment {
	return frame.Segment{FromMAC: v.MAC, ToMAC: router, From: netip.AddrPortFrom(v.Addr, 40000), To: server, Flags: frame.SYN}
}

func (a *ap) connect(v Visitor) { a.FromVisitor(v.syn().Bytes()) }

func (a *ap) accept(syn frame.Segment, ttl byte) {
	answer := syn.Flow().Downstream(router, frame.SYN|frame.ACK, 1)
	answer.TTL, answer.Ack = ttl, syn.Seq+1
	a.ToVisitor(answer.Bytes())
}

func (a *ap) lastProbe() frame.Segment { return a.probes[len(a.probes)-1] }

func (a *ap) expire(probe frame.Segment) {
	const icmp, timeExceeded = 1, 11
	outer := probe.Flow().Downstream(router, 0, 0).Bytes()[:34]
	outer[23] = icmp
	a.ToVisitor(slices.Concat(outer, []byte{timeExceeded, 0, 0, 0, 0, 0, 0, 0}, probe.Bytes()[14:42]))
}

func (a *ap) want(after time.Duration, v Visitor, diverted bool, why string) {
	a.t.Helper()
	time.Sleep(after)
	synctest.Wait()
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.diverted[v] != diverted {
		a.t.Errorf("%s: diverted is %t", why, !diverted)
	}
}

func TestAPortalThatAnswersProbes(t *testing.T) {
	run(t, func(a *ap) {
		v := guest(1)
		a.connect(v)
		a.accept(v.syn(), 50)
		a.want(0, v, false, "the garden answers before the portal does")
		a.accept(a.lastProbe(), 64)
		a.want(time.Minute, v, false, "it is held")

		a.connect(v)
		forged := a.lastProbe()
		forged.Seq++
		a.expire(forged)
		a.want(0, v, false, "an error quotes another segment")
		a.expire(a.lastProbe())
		a.want(0, v, true, "it has signed in")
		a.setUplinkDead(true)
		a.want(forgetTime/2, v, true, "it is silent")

		sent := len(a.probes)
		for range 100 {
			a.connect(v)
		}
		if len(a.probes) != sent+1 {
			t.Errorf("a burst of connections made %d probes", len(a.probes)-sent)
		}
		a.accept(a.lastProbe(), 64)
		a.want(0, v, false, "it has signed out")
	})
}

func TestAGatewayThatSendsNoICMP(t *testing.T) {
	run(t, func(a *ap) {
		v := guest(1)
		a.connect(v)
		a.accept(a.lastProbe(), 64)
		for range 5 {
			a.want(heldPause, v, false, "the way to the gateway may be cut")
			a.connect(v)
		}
		a.accept(v.syn(), 50)
		a.want(0, v, true, "a server has answered, and the portal has not")
	})
}

func TestWeakerEvidenceLapsesOnlyWhileTheUplinkLives(t *testing.T) {
	run(t, func(a *ap) {
		v := guest(1)
		a.connect(v)
		a.expire(a.lastProbe())
		a.accept(v.syn(), 64)
		a.want(time.Minute, v, false, "the gateway itself has accepted its HTTPS")
		a.accept(v.syn(), 50)
		a.want(0, v, true, "a server has")
		a.setUplinkDead(true)
		a.want(10*lapseTime, v, true, "the uplink is dead")
		a.setUplinkDead(false)
		a.want(2*uplinkMemory, v, false, "the uplink is back")
	})
}

func TestTheLongestSilentMakesRoom(t *testing.T) {
	run(t, func(a *ap) {
		for n := range MaxVisitors + 1 {
			a.connect(guest(n))
			a.expire(a.lastProbe())
			a.accept(guest(n).syn(), 50)
			time.Sleep(time.Millisecond)
		}
		a.want(0, guest(0), false, "the first")
		a.want(0, guest(1), true, "the second")
		a.want(0, guest(MaxVisitors), true, "the last")
	})
}

package intercept

import (
	"context"
	"sync/atomic"

	"github.com/google/nftables"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"meshcache/proxy/intercept/internal/frame"
	"meshcache/proxy/intercept/internal/roam"
)

// Peers are the other APs, among which visitors roam.
type Peers interface {
	// Nearest returns those that are up, nearest first.
	Nearest() []string
	// Send has a datagram passed to a peer's Receive. Nobody else can read or
	// forge it. It never blocks.
	Send(peer string, datagram []byte) error
}

// Join lets diverted connections follow their visitors between the APs.
func (i *Interceptor) Join(peers Peers) { i.roaming.peers.Store(&peers) }

// IsDatagram reports whether a peer's datagram is for [Interceptor.Receive].
func IsDatagram(datagram []byte) bool { return roam.IsMessage(datagram) }

// Receive takes a peer's datagram. It neither blocks nor keeps it.
func (i *Interceptor) Receive(from string, datagram []byte) {
	i.roaming.tracker.Receive(from, datagram)
}

// roaming is the kernel and the mesh as a [roam.Tracker] sees them.
type roaming struct {
	interceptor *Interceptor
	tracker     *roam.Tracker
	peers       atomic.Pointer[Peers]
	socket      *frame.Socket // sends for either family
	err         error         // why there is none
}

func startRoaming(ctx context.Context, i *Interceptor) *roaming {
	r := &roaming{interceptor: i}
	r.tracker = roam.New(r, r)
	for _, f := range families {
		socket, err := frame.Listen(0, f.etherType, roamingFilter(f))
		if err != nil {
			r.err = err
			break
		}
		r.socket = socket
		context.AfterFunc(ctx, socket.Close)
		i.running.Go(func() { socket.Serve(frame.MaxSize, r.take) })
	}
	i.running.Go(func() { r.tracker.Run(ctx) })
	return r
}

// roamingFilter picks strays, and the frames that open or close a diverted flow.
func roamingFilter(f family) []bpf.Instruction {
	return []bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtMark},
		bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: strayMark, SkipTrue: 4},
		bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: mark, SkipFalse: 4},
		frame.LoadIPHeaderSize(f.etherType),
		frame.LoadTransport(flagsOffset, 1),
		bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: frame.SYN | frame.FIN | frame.RST, SkipFalse: 1},
		bpf.RetConstant{Val: frame.MaxSize},
		bpf.RetConstant{},
	}
}

func (r *roaming) take(f frame.Frame) {
	if f.Kind == unix.PACKET_OTHERHOST {
		r.tracker.Stray(f)
	} else {
		r.tracker.Changed()
	}
}

func (r *roaming) problem(n network) string {
	if r.err == nil || !n.bridged() {
		return ""
	}
	return "connections cannot follow their visitors to this AP, which needs CAP_NET_RAW: " + r.err.Error()
}

func (r *roaming) Nearest() []string {
	if peers := r.peers.Load(); peers != nil {
		return (*peers).Nearest()
	}
	return nil
}

func (r *roaming) Send(peer string, datagram []byte) error {
	if peers := r.peers.Load(); peers != nil {
		return (*peers).Send(peer, datagram)
	}
	return nil
}

// with gives sole use of the kernel, and a flow's key and shelves there.
func (r *roaming) with(f frame.Flow, do func(key []byte, on func(name string) shelf)) {
	i := r.interceptor
	i.kernel.Lock()
	defer i.kernel.Unlock()
	do(flowKey(f), func(name string) shelf {
		return i.firewall.shelf(nftables.TableFamilyBridge, name+familyOf(f.Visitor.Addr()).suffix)
	})
}

func (r *roaming) Owner(f frame.Flow) (owner frame.MAC) {
	r.with(f, func(key []byte, on func(string) shelf) {
		// In this order, a flow that closes meanwhile is not missed.
		if on(openFlows).has(key) || on(closingFlows).has(key) {
			owner = r.interceptor.applied.subnetOf(f.Visitor.Addr()).bridgeMAC
		}
	})
	return owner
}

func (r *roaming) Open() (flows []frame.Flow) {
	i := r.interceptor
	i.kernel.Lock()
	defer i.kernel.Unlock()
	for _, f := range families {
		for _, key := range i.firewall.shelf(nftables.TableFamilyBridge, openFlows+f.suffix).keys() {
			flows = append(flows, keyFlow(f, key))
		}
	}
	return flows
}

func (r *roaming) Forward(f frame.Flow, owner frame.MAC) {
	r.with(f, func(key []byte, on func(string) shelf) {
		on(leasedFlows).put(key, owner[:])
		on(directFlows).remove(key)
	})
}

func (r *roaming) Pass(f frame.Flow) {
	r.with(f, func(key []byte, on func(string) shelf) { on(directFlows).put(key, nil) })
}

func (r *roaming) Forget(f frame.Flow) {
	r.with(f, func(key []byte, on func(string) shelf) {
		for _, name := range [...]string{openFlows, directFlows, leasedFlows} {
			on(name).remove(key)
		}
	})
}

func (r *roaming) Emit(f frame.Frame) {
	if r.socket != nil {
		r.socket.Send(f)
	}
}

func (r *roaming) Tell(f frame.Flow, flags byte, seq uint32) {
	i := r.interceptor
	i.kernel.Lock()
	s := i.applied.subnetOf(f.Visitor.Addr())
	i.kernel.Unlock()
	if s.IsValid() {
		r.Emit(frame.Frame{Link: s.link, Bytes: f.Downstream(s.bridgeMAC, flags, seq).Bytes()})
	}
}

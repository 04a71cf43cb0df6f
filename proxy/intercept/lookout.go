package intercept

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"meshcache/proxy/intercept/internal/frame"
	"meshcache/proxy/intercept/internal/lockout"
	"meshcache/proxy/intercept/internal/portal"
)

// A lookout watches the visitors' ports while there is a portal, or the AP may be
// locked out. It is the host of both watches.
type lookout struct {
	interceptor *Interceptor
	ctx         context.Context
	rules       atomic.Pointer[ruleset]
	portal      *portal.Watch
	lockouts    map[family]*lockout.Watch

	// This needs the interceptor's kernel lock.
	taps map[int]func() // closes the socket on the port of that index
}

func startLookout(ctx context.Context, i *Interceptor) *lookout {
	l := &lookout{interceptor: i, ctx: ctx, lockouts: map[family]*lockout.Watch{}, taps: map[int]func(){}}
	l.portal = portal.New(l)
	i.running.Go(func() { l.portal.Run(ctx) })
	for _, f := range families {
		watch := lockout.New(l)
		l.lockouts[f] = watch
		i.running.Go(func() { watch.Run(ctx) })
	}
	return l
}

// follow listens on the ports of the rules in force, if there is cause to.
func (l *lookout) follow(r ruleset) (problem string) {
	l.rules.Store(new(r))
	suspected := r.roaming && r.bridged() && slices.ContainsFunc(families[:], func(f family) bool {
		return r.hasDefaultRoute(f) && l.lockouts[f].State().Suspected
	})
	if !r.Portal && !suspected {
		r.ports = nil
	}
	for index, closeTap := range l.taps {
		if !slices.ContainsFunc(r.ports, func(p port) bool { return p.index == index }) {
			closeTap()
			delete(l.taps, index)
		}
	}
	for _, p := range r.ports {
		if err := l.tap(p.index); err != nil && r.Portal {
			problem = fmt.Sprintf("cannot see who has signed in on %s, which needs CAP_NET_RAW: %v", p.Name, err)
		}
	}
	return problem
}

func (l *lookout) tap(index int) error {
	if l.taps[index] != nil {
		return nil
	}
	socket, err := frame.Listen(index, unix.ETH_P_ALL, lookoutFilter())
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(l.ctx)
	context.AfterFunc(ctx, socket.Close)
	l.taps[index] = cancel
	l.interceptor.running.Go(func() { socket.Serve(headersSize, l.take) })
	return nil
}

func (l *lookout) take(f frame.Frame) {
	outgoing := f.Kind == unix.PACKET_OUTGOING
	if s, ok := frame.Parse(f.Bytes); ok && s.Flags&frame.SYN != 0 && s.Opens() != outgoing && (outgoing || l.Outside(s.To.Addr())) {
		l.lockouts[familyOf(s.From.Addr())].See(s)
	}
	switch {
	case !l.rules.Load().Portal:
	case outgoing:
		l.portal.ToVisitor(f.Bytes)
	default:
		l.portal.FromVisitor(f.Bytes)
	}
}

// headersSize holds those of an ICMPv6 error, and of the segment that it quotes.
const headersSize = 160

// lookoutFilter picks SYNs, FINs, DNS queries and ICMP.
func lookoutFilter() (filter []bpf.Instruction) {
	const etherTypeOffset, protocolOffset4, protocolOffset6 = 12, 14 + 9, 14 + 6
	for _, f := range families {
		protocolOffset, icmp := uint32(protocolOffset4), uint32(unix.IPPROTO_ICMP)
		if f.etherType == unix.ETH_P_IPV6 {
			protocolOffset, icmp = protocolOffset6, unix.IPPROTO_ICMPV6
		}
		ofFamily := []bpf.Instruction{
			frame.LoadIPHeaderSize(f.etherType),
			bpf.LoadAbsolute{Off: protocolOffset, Size: 1},
			bpf.JumpIf{Val: icmp, SkipTrue: 6},
			bpf.JumpIf{Val: unix.IPPROTO_UDP, SkipFalse: 2},
			frame.LoadTransport(2, 2),
			bpf.JumpIf{Val: 53, SkipTrue: 3, SkipFalse: 4},
			bpf.JumpIf{Val: unix.IPPROTO_TCP, SkipFalse: 3},
			frame.LoadTransport(flagsOffset, 1),
			bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: frame.SYN | frame.FIN, SkipFalse: 1},
			bpf.RetConstant{Val: headersSize},
			bpf.RetConstant{},
		}
		filter = append(filter, bpf.LoadAbsolute{Off: etherTypeOffset, Size: 2}, bpf.JumpIf{Val: uint32(f.etherType), SkipFalse: uint8(len(ofFamily))})
		filter = append(filter, ofFamily...)
	}
	return append(filter, bpf.RetConstant{})
}

func (l *lookout) Probe(s frame.Segment) bool {
	via := l.rules.Load().subnetOf(s.From.Addr())
	if !via.IsValid() || via.bridgeMAC == s.ToMAC {
		return false
	}
	l.interceptor.roaming.Emit(frame.Frame{Link: via.link, Bytes: s.Bytes()})
	return true
}

func (l *lookout) Reaches(ctx context.Context, server netip.AddrPort) bool {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", server.String())
	if err == nil {
		_ = conn.Close()
	}
	return err == nil
}

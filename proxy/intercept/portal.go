package intercept

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"meshcache/proxy/intercept/internal/frame"
	"meshcache/proxy/intercept/internal/portal"
	"meshcache/proxy/internal/origin"
)

// signedInVisitors, with a family's suffix, are those whom the portal lets through.
const signedInVisitors = "signed_in"

func (b *batch) signedIn(f family) memory {
	set := &nftables.Set{Name: signedInVisitors + f.suffix, KeyType: nftables.MustConcatSetType(nftables.TypeEtherAddr, f.keyType), HasTimeout: true}
	address := &expr.Payload{DestRegister: unix.NFT_REG32_02, Base: expr.PayloadBaseNetworkHeader, Offset: f.source, Len: f.keyType.Bytes}
	return memory{b.add(set), slices.Concat(b.isFamily(f), b.sourceMAC(), clause{address})}
}

// A portalWatch is the AP as a [portal.Watch] sees it.
type portalWatch struct {
	interceptor *Interceptor
	ctx         context.Context
	rules       atomic.Pointer[ruleset]

	// These need the interceptor's kernel lock.
	watch *portal.Watch  // nil until there is a portal
	taps  map[int]func() // closes the socket on the port of that index
}

func newPortalWatch(ctx context.Context, i *Interceptor) *portalWatch {
	return &portalWatch{interceptor: i, ctx: ctx, taps: map[int]func(){}}
}

// follow listens on the ports of the rules in force, if these have a portal.
func (p *portalWatch) follow(r ruleset) (problem string) {
	p.rules.Store(&r)
	for index, closeTap := range p.taps {
		if !r.Portal || !slices.ContainsFunc(r.ports, func(port port) bool { return port.index == index }) {
			closeTap()
			delete(p.taps, index)
		}
	}
	if !r.Portal {
		return ""
	}
	if p.watch == nil {
		p.watch = portal.New(p)
		p.interceptor.running.Go(func() { p.watch.Run(p.ctx) })
	}
	for _, port := range r.ports {
		if err := p.tap(port.index); err != nil {
			problem = fmt.Sprintf("cannot see who has signed in on %s, which needs CAP_NET_RAW: %v", port.Name, err)
		}
	}
	return problem
}

func (p *portalWatch) tap(index int) error {
	if p.taps[index] != nil {
		return nil
	}
	socket, err := frame.Listen(index, unix.ETH_P_ALL, portalFilter())
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(p.ctx)
	context.AfterFunc(ctx, socket.Close)
	p.taps[index] = cancel
	p.interceptor.running.Go(func() {
		socket.Serve(headersSize, func(f frame.Frame) {
			if f.Kind == unix.PACKET_OUTGOING {
				p.watch.ToVisitor(f.Bytes)
			} else {
				p.watch.FromVisitor(f.Bytes)
			}
		})
	})
	return nil
}

// headersSize holds those of an ICMPv6 error, and of the segment that it quotes.
const headersSize = 160

// portalFilter picks SYNs, FINs, DNS queries and ICMP.
func portalFilter() (filter []bpf.Instruction) {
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

func (p *portalWatch) Divert(v portal.Visitor, on bool) {
	i := p.interceptor
	i.kernel.Lock()
	defer i.kernel.Unlock()
	key := slices.Concat(v.MAC[:], []byte{0, 0}, v.Addr.AsSlice())
	for _, table := range [...]nftables.TableFamily{nftables.TableFamilyBridge, nftables.TableFamilyINet} {
		if set := i.firewall.shelf(table, signedInVisitors+familyOf(v.Addr).suffix); on {
			set.put(key, nil)
		} else {
			set.remove(key)
		}
	}
}

func (p *portalWatch) Outside(addr netip.Addr) bool {
	r := p.rules.Load()
	has := func(prefix netip.Prefix) bool { return prefix.Contains(addr) }
	return addr.IsGlobalUnicast() && !slices.ContainsFunc(origin.Internal, has) && !slices.ContainsFunc(r.BypassDestinations, has) &&
		!r.subnetOf(addr).IsValid()
}

func (p *portalWatch) Probe(s frame.Segment) bool {
	via := p.rules.Load().subnetOf(s.From.Addr())
	if !via.IsValid() || via.bridgeMAC == s.ToMAC {
		return false
	}
	p.interceptor.roaming.Emit(frame.Frame{Link: via.link, Bytes: s.Bytes()})
	return true
}

func (p *portalWatch) Reaches(ctx context.Context, server netip.AddrPort) bool {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", server.String())
	if err == nil {
		_ = conn.Close()
	}
	return err == nil || errors.Is(err, syscall.ECONNREFUSED)
}

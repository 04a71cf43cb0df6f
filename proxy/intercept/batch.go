package intercept

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"meshcache/proxy/intercept/internal/frame"
	"meshcache/proxy/intercept/internal/portal"
)

// flagsOffset is where TCP's header has its flags.
const flagsOffset = 13

// A batch queues the contents of one table.
type batch struct {
	nft   *nftables.Conn
	table *nftables.Table
	sets  uint32
	err   error
}

// A clause is one match or statement of a rule.
type clause = []expr.Any

type family struct {
	suffix              string
	keyType             nftables.SetDatatype
	etherType           uint16
	protocol            byte
	source, destination uint32 // offsets in the IP header
	nowhere             netip.Addr
}

var families = [...]family{
	{"4", nftables.TypeIPAddr, unix.ETH_P_IP, unix.NFPROTO_IPV4, 12, 16, portal.Nowhere4},
	{"6", nftables.TypeIP6Addr, unix.ETH_P_IPV6, unix.NFPROTO_IPV6, 8, 24, portal.Nowhere6},
}

func (f family) has(p netip.Prefix) bool { return p.Addr().BitLen() == 8*int(f.keyType.Bytes) }

func familyOf(addr netip.Addr) family {
	if addr.Is4() {
		return families[0]
	}
	return families[1]
}

func (b *batch) chain(name string) *nftables.Chain {
	return b.nft.AddChain(&nftables.Chain{Table: b.table, Name: name})
}

func (b *batch) hook(name string, at *nftables.ChainHook, kind nftables.ChainType, priority nftables.ChainPriority) *nftables.Chain {
	return b.nft.AddChain(&nftables.Chain{Table: b.table, Name: name, Type: kind, Hooknum: at, Priority: &priority})
}

// add makes a set, or leaves the one of that name as it is. The library would
// number it from a counter that all goroutines share.
func (b *batch) add(set *nftables.Set) *nftables.Set {
	b.sets++
	set.Table, set.ID = b.table, b.sets
	b.err = errors.Join(b.err, b.nft.AddSet(set, nil))
	return set
}

func (b *batch) rule(chain *nftables.Chain, clauses ...clause) {
	b.nft.AddRule(&nftables.Rule{Table: b.table, Chain: chain, Exprs: slices.Concat(clauses...)})
}

func equals(value []byte) expr.Any { return &expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: value} }

func metaIs(key expr.MetaKey, value ...byte) clause {
	return clause{&expr.Meta{Key: key, Register: 1}, equals(value)}
}

func load(base expr.PayloadBase, offset, length uint32) expr.Any {
	return &expr.Payload{DestRegister: 1, Base: base, Offset: offset, Len: length}
}

func masked(mask, xor []byte) expr.Any {
	return &expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: uint32(len(mask)), Mask: mask, Xor: xor}
}

func bigEndian(n uint16) []byte { return binary.BigEndian.AppendUint16(nil, n) }
func native(n uint32) []byte    { return binary.NativeEndian.AppendUint32(nil, n) }

func arrivedOn(name string) clause {
	padded := make([]byte, unix.IFNAMSIZ)
	copy(padded, name)
	return metaIs(expr.MetaKeyIIFNAME, padded...)
}

func toPort(protocol byte, port uint16) clause {
	return append(metaIs(expr.MetaKeyL4PROTO, protocol), load(expr.PayloadBaseTransportHeader, 2, 2), equals(bigEndian(port)))
}

// opening matches the first packet of a TCP connection to a port.
func opening(port uint16) clause { return append(toPort(unix.IPPROTO_TCP, port), firstPacket()...) }

func firstPacket() clause { return flags(frame.SYN|frame.ACK, expr.CmpOpEq, frame.SYN) }
func laterPacket() clause { return flags(frame.SYN|frame.ACK, expr.CmpOpNeq, frame.SYN) }
func lastPacket() clause  { return flags(frame.FIN|frame.RST, expr.CmpOpNeq, 0) }

func flags(mask byte, op expr.CmpOp, value byte) clause {
	return clause{load(expr.PayloadBaseTransportHeader, flagsOffset, 1), masked([]byte{mask}, []byte{0}), &expr.Cmp{Op: op, Register: 1, Data: []byte{value}}}
}

func marked(bit uint32) clause {
	return clause{&expr.Meta{Key: expr.MetaKeyMARK, Register: 1}, masked(native(bit), native(0)), equals(native(bit))}
}

func (b *batch) isFamily(f family) clause {
	if b.table.Family == nftables.TableFamilyBridge {
		return metaIs(expr.MetaKeyPROTOCOL, bigEndian(f.etherType)...)
	}
	return metaIs(expr.MetaKeyNFPROTO, f.protocol)
}

func (b *batch) address(f family, offset uint32) clause {
	return append(b.isFamily(f), load(expr.PayloadBaseNetworkHeader, offset, f.keyType.Bytes))
}

func (b *batch) from(subnet netip.Prefix) clause {
	f := familyOf(subnet.Addr())
	mask := net.CIDRMask(subnet.Bits(), subnet.Addr().BitLen())
	return append(b.address(f, f.source), masked(mask, make([]byte, len(mask))), equals(subnet.Masked().Addr().AsSlice()))
}

func (b *batch) fromMAC(mac net.HardwareAddr) clause { return append(b.sourceMAC(), equals(mac)) }

func (b *batch) sourceMAC() clause {
	var ethernet clause
	if b.table.Family != nftables.TableFamilyBridge {
		ethernet = metaIs(expr.MetaKeyIIFTYPE, binary.NativeEndian.AppendUint16(nil, unix.ARPHRD_ETHER)...)
	}
	return append(ethernet, load(expr.PayloadBaseLLHeader, 6, 6))
}

// inSet fills a named set, and returns the match of an address against it.
func (b *batch) inSet(f family, offset uint32, name string, prefixes []netip.Prefix) clause {
	set := b.add(&nftables.Set{Name: name + f.suffix, KeyType: f.keyType, Interval: true})
	b.nft.FlushSet(set)
	// One netlink attribute holds 64 KiB.
	for elements := range slices.Chunk(intervals(f, prefixes), 512) {
		b.err = errors.Join(b.err, b.nft.SetAddElements(set, elements))
	}
	return append(b.address(f, offset), &expr.Lookup{SourceRegister: 1, SetName: set.Name, SetID: set.ID})
}

// intervals merges what overlaps or touches, since the kernel refuses overlaps.
func intervals(f family, prefixes []netip.Prefix) (elements []nftables.SetElement) {
	prefixes = slices.DeleteFunc(slices.Clone(prefixes), func(p netip.Prefix) bool { return !f.has(p) })
	slices.SortFunc(prefixes, func(a, b netip.Prefix) int { return a.Masked().Addr().Compare(b.Masked().Addr()) })
	for len(prefixes) > 0 {
		first, last := prefixes[0].Masked().Addr(), lastAddress(prefixes[0])
		for len(prefixes) > 0 && (!last.Next().IsValid() || prefixes[0].Masked().Addr().Compare(last.Next()) <= 0) {
			if end := lastAddress(prefixes[0]); last.Less(end) {
				last = end
			}
			prefixes = prefixes[1:]
		}
		elements = append(elements, nftables.SetElement{Key: first.AsSlice()})
		if end := last.Next(); end.IsValid() {
			elements = append(elements, nftables.SetElement{Key: end.AsSlice(), IntervalEnd: true})
		}
	}
	return elements
}

func lastAddress(p netip.Prefix) netip.Addr {
	b := p.Addr().AsSlice()
	for i, kept := range net.CIDRMask(p.Bits(), 8*len(b)) {
		b[i] |= ^kept
	}
	addr, _ := netip.AddrFromSlice(b)
	return addr
}

func verdict(kind expr.VerdictKind) clause { return clause{&expr.Verdict{Kind: kind}} }

func jump(to *nftables.Chain) clause {
	return clause{&expr.Verdict{Kind: expr.VerdictJump, Chain: to.Name}}
}

// goTo is a jump that does not come back: a return there is one from here.
func goTo(to *nftables.Chain) clause {
	return clause{&expr.Verdict{Kind: expr.VerdictGoto, Chain: to.Name}}
}

func redirect(port uint16) clause {
	return clause{
		&expr.Immediate{Register: 1, Data: bigEndian(port)},
		&expr.Redir{RegisterProtoMin: 1, Flags: unix.NF_NAT_RANGE_PROTO_SPECIFIED},
	}
}

func setMark(bit uint32) clause {
	return clause{
		&expr.Meta{Key: expr.MetaKeyMARK, Register: 1}, masked(native(^bit), native(bit)),
		&expr.Meta{Key: expr.MetaKeyMARK, Register: 1, SourceRegister: true},
	}
}

// handUp has the bridge pass a frame to its own interface. The IP stack takes a
// unix.PACKET_HOST, and drops a unix.PACKET_OTHERHOST.
func handUp(bridge net.HardwareAddr, packetType byte) clause {
	return clause{
		&expr.Immediate{Register: 1, Data: []byte{packetType}},
		&expr.Meta{Key: expr.MetaKeyPKTTYPE, Register: 1, SourceRegister: true},
		&expr.Immediate{Register: 1, Data: bridge}, readdress(),
	}
}

func readdress() expr.Any {
	return &expr.Payload{OperationType: expr.PayloadWrite, SourceRegister: 1, Base: expr.PayloadBaseLLHeader, Len: 6}
}

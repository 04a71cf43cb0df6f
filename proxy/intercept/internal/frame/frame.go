// Package frame reads and makes the few Ethernet frames that the firewall's
// rules cannot deal with alone.
package frame

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// A MAC is an Ethernet address. The zero MAC is nobody's.
type MAC [6]byte

// A Flow is a visitor's TCP connection. The MAC is part of it, so that whoever
// borrows another's address and port has a different flow.
type Flow struct {
	MAC             MAC
	Visitor, Server netip.AddrPort
}

// TCP's flags.
const (
	FIN = 0x01
	SYN = 0x02
	RST = 0x04
	ACK = 0x10
)

// A Segment is the headers of a TCP segment in a frame.
type Segment struct {
	FromMAC, ToMAC MAC
	From, To       netip.AddrPort
	TTL, Flags     byte
	Seq, Ack       uint32
}

// Flow returns the flow of a segment that a visitor has sent.
func (s Segment) Flow() Flow { return Flow{s.FromMAC, s.From, s.To} }

// Opens reports whether the segment is the first of its connection.
func (s Segment) Opens() bool { return s.Flags&(SYN|ACK) == SYN }

// HasTravelled tells a server's segment from one that the gateway or an AP has made.
func (s Segment) HasTravelled() bool { return s.TTL != 64 && s.TTL != 128 && s.TTL != 255 }

// Downstream returns a segment from the flow's server, as sent by a MAC.
func (f Flow) Downstream(from MAC, flags byte, seq uint32) Segment {
	return Segment{FromMAC: from, ToMAC: f.MAC, From: f.Server, To: f.Visitor, TTL: 64, Flags: flags, Seq: seq}
}

// AnyPort adds a random port, from those that clients use.
func AnyPort(addr netip.Addr) netip.AddrPort {
	const ephemeral = 1 << 15
	return netip.AddrPortFrom(addr, ephemeral+rand.N[uint16](ephemeral))
}

const (
	ethernetSize = 14
	ip4Size      = 20
	ip6Size      = 40
	tcpSize      = 20
)

var order = binary.BigEndian

// A packet is an IP packet, which may be cut short.
type packet struct {
	from, to      netip.Addr
	ttl, protocol byte
	payload       []byte
}

func parsePacket(b []byte) (p packet, ok bool) {
	switch {
	case len(b) >= ip4Size && b[0]>>4 == 4:
		const fragmentOffset = 0x1fff
		size := 4 * int(b[0]&0xf)
		if size < ip4Size || size > len(b) || order.Uint16(b[6:])&fragmentOffset != 0 {
			return p, false
		}
		return packet{netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:])), b[8], b[9], b[size:]}, true
	case len(b) >= ip6Size && b[0]>>4 == 6:
		p = packet{netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:])), b[7], b[6], b[ip6Size:]}
		for p.protocol == unix.IPPROTO_HOPOPTS || p.protocol == unix.IPPROTO_ROUTING || p.protocol == unix.IPPROTO_DSTOPTS {
			if len(p.payload) < 2 || len(p.payload) < 8+8*int(p.payload[1]) {
				return p, false
			}
			p.protocol, p.payload = p.payload[0], p.payload[8+8*int(p.payload[1]):]
		}
		return p, !p.from.Is4In6() && !p.to.Is4In6()
	}
	return p, false
}

// segment fills in what the first eight bytes of TCP's header tell.
func (p packet) segment() Segment {
	return Segment{
		From: netip.AddrPortFrom(p.from, order.Uint16(p.payload)), To: netip.AddrPortFrom(p.to, order.Uint16(p.payload[2:])),
		TTL: p.ttl, Seq: order.Uint32(p.payload[4:]),
	}
}

// Parse reads a frame that holds TCP.
func Parse(frame []byte) (s Segment, ok bool) {
	p, ok := parsePacket(frame[min(len(frame), ethernetSize):])
	if !ok || p.protocol != unix.IPPROTO_TCP || len(p.payload) < tcpSize {
		return s, false
	}
	s = p.segment()
	s.ToMAC, s.FromMAC, s.Ack, s.Flags = MAC(frame), MAC(frame[6:]), order.Uint32(p.payload[8:]), p.payload[13]
	return s, true
}

// ParseAddresses reads a frame that holds IP, and leaves the ports at zero.
func ParseAddresses(frame []byte) (s Segment, ok bool) {
	p, ok := parsePacket(frame[min(len(frame), ethernetSize):])
	if !ok {
		return s, false
	}
	return Segment{ToMAC: MAC(frame), FromMAC: MAC(frame[6:]), From: netip.AddrPortFrom(p.from, 0), To: netip.AddrPortFrom(p.to, 0)}, true
}

// ParseError reads a frame in which ICMP says that a segment has expired, or
// cannot be delivered. It returns what is quoted of that segment.
func ParseError(frame []byte) (quoted Segment, ok bool) {
	const (
		unreachable4, expired4, unreachable6, expired6 = 3, 11, 1, 3
		icmpSize, leastQuoted                          = 8, 8
	)
	p, ok := parsePacket(frame[min(len(frame), ethernetSize):])
	if !ok || len(p.payload) < icmpSize {
		return quoted, false
	}
	switch [2]byte{p.protocol, p.payload[0]} {
	case [2]byte{unix.IPPROTO_ICMP, unreachable4}, [2]byte{unix.IPPROTO_ICMP, expired4},
		[2]byte{unix.IPPROTO_ICMPV6, unreachable6}, [2]byte{unix.IPPROTO_ICMPV6, expired6}:
		if p, ok := parsePacket(p.payload[icmpSize:]); ok && p.protocol == unix.IPPROTO_TCP && len(p.payload) >= leastQuoted {
			quoted = p.segment()
			quoted.FromMAC, quoted.ToMAC = MAC(frame), MAC(frame[6:])
			return quoted, true
		}
	}
	return quoted, false
}

// Bytes returns a frame with the segment, which has no data and no window.
func (s Segment) Bytes() []byte {
	addresses := slices.Concat(s.From.Addr().AsSlice(), s.To.Addr().AsSlice())
	tcp := order.AppendUint16(order.AppendUint16(nil, s.From.Port()), s.To.Port())
	tcp = append(order.AppendUint32(order.AppendUint32(tcp, s.Seq), s.Ack), tcpSize/4<<4, s.Flags, 0, 0, 0, 0, 0, 0)
	order.PutUint16(tcp[16:], checksum(slices.Concat(addresses, []byte{0, unix.IPPROTO_TCP, 0, tcpSize}, tcp)))

	etherType, ip := uint16(unix.ETH_P_IPV6), append([]byte{6 << 4, 0, 0, 0, 0, tcpSize, unix.IPPROTO_TCP, s.TTL}, addresses...)
	if s.From.Addr().Is4() {
		const dontFragment = 0x40
		etherType = unix.ETH_P_IP
		ip = append([]byte{4<<4 | ip4Size/4, 0, 0, ip4Size + tcpSize, 0, 0, dontFragment, 0, s.TTL, unix.IPPROTO_TCP, 0, 0}, addresses...)
		order.PutUint16(ip[10:], checksum(ip))
	}
	return slices.Concat(s.ToMAC[:], s.FromMAC[:], order.AppendUint16(nil, etherType), ip, tcp)
}

// checksum is RFC 1071's, of an even number of bytes.
func checksum(b []byte) uint16 {
	var sum uint32
	for word := range slices.Chunk(b, 2) {
		sum += uint32(order.Uint16(word))
	}
	sum = sum>>16 + sum&0xffff
	return ^uint16(sum>>16 + sum)
}

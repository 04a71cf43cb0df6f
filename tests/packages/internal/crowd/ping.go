package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// firstHost is the last two bytes of the first visitor's address.
	firstHost = 0x1000

	echoReply, echo, echo6, echoReply6, solicitation, advertisement = 0, 8, 128, 129, 135, 136
)

// A segment is visitors who each have a MAC and an address beside the gateway's.
// They exist only as frames, since the kernel would count their tables as the gateway's.
type segment struct {
	socket, link int
	gatewayMAC   []byte
	gateway      netip.Addr
}

// ping sends an echo from each visitor, until one has no answer.
func ping(link *net.Interface, gatewayMAC net.HardwareAddr, gateway netip.Addr, visitors int) {
	s := segment{must(unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0)), link.Index, gatewayMAC, gateway}
	everyProtocol := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	check(errors.Join(
		unix.Bind(s.socket, &unix.SockaddrLinklayer{Ifindex: link.Index, Protocol: everyProtocol}),
		unix.SetsockoptInt(s.socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 4<<20),
		unix.SetsockoptTimeval(s.socket, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 1})))
	answered, frame := 0, make([]byte, 1600)
	for sent, last := 0, time.Now(); answered < visitors && time.Since(last) < patience; {
		for ; sent < min(answered+wave, visitors); sent++ {
			s.sendEcho(sent)
		}
		if n, err := unix.Read(s.socket, frame); err == nil && slices.Equal(frame[6:12], s.gatewayMAC) && s.hear(frame[:n]) {
			answered, last = answered+1, time.Now()
		}
	}
	fmt.Println("answered", answered)
}

func (s segment) addressOf(visitor int) []byte {
	address := s.gateway.AsSlice()
	binary.BigEndian.PutUint16(address[len(address)-2:], uint16(firstHost+visitor))
	return address
}

func visitorAt(address []byte) int {
	return int(binary.BigEndian.Uint16(address[len(address)-2:])) - firstHost
}

// hear answers the gateway's search for a visitor, and reports whether a frame is an echo's reply.
func (s segment) hear(frame []byte) bool {
	switch kind, p := binary.BigEndian.Uint16(frame[12:]), frame[14:]; {
	case kind == unix.ETH_P_ARP && p[7] == 1:
		if sought := p[24:28]; visitorAt(sought) >= 0 {
			s.send(visitorAt(sought), kind, p[:7], []byte{2}, macOf(visitorAt(sought)), sought, p[8:18])
		}
	case kind == unix.ETH_P_IP:
		return p[9] == unix.IPPROTO_ICMP && p[20] == echoReply
	case kind == unix.ETH_P_IPV6 && p[6] == unix.IPPROTO_ICMPV6:
		if p[40] == solicitation && visitorAt(p[48:64]) >= 0 {
			const solicitedOverride, targetMAC = 0x60, 2
			visitor := visitorAt(p[48:64])
			s.sendICMP6(visitor, p[8:24], slices.Concat([]byte{advertisement, 0, 0, 0, solicitedOverride, 0, 0, 0}, p[48:64], []byte{targetMAC, 1}, macOf(visitor)))
		}
		return p[40] == echoReply6
	}
	return false
}

func (s segment) sendEcho(visitor int) {
	if s.gateway.Is6() {
		s.sendICMP6(visitor, s.gateway.AsSlice(), []byte{echo6, 0, 0, 0, 0, 1, 0, 1})
		return
	}
	message := []byte{echo, 0, 0, 0, 0, 1, 0, 1}
	header := slices.Concat([]byte{0x45, 0, 0, 28, 0, 0, 0, 0, 64, unix.IPPROTO_ICMP, 0, 0}, s.addressOf(visitor), s.gateway.AsSlice())
	binary.BigEndian.PutUint16(message[2:], checksum(message))
	binary.BigEndian.PutUint16(header[10:], checksum(header))
	s.send(visitor, unix.ETH_P_IP, header, message)
}

func (s segment) sendICMP6(visitor int, to, message []byte) {
	ends, size := slices.Concat(s.addressOf(visitor), to), byte(len(message))
	binary.BigEndian.PutUint16(message[2:], checksum(slices.Concat(ends, []byte{0, size, 0, unix.IPPROTO_ICMPV6}, message)))
	s.send(visitor, unix.ETH_P_IPV6, []byte{0x60, 0, 0, 0, 0, size, unix.IPPROTO_ICMPV6, 255}, ends, message)
}

func (s segment) send(visitor int, kind uint16, parts ...[]byte) {
	frame := slices.Concat(s.gatewayMAC, macOf(visitor), binary.BigEndian.AppendUint16(nil, kind), slices.Concat(parts...))
	check(unix.Sendto(s.socket, frame, 0, &unix.SockaddrLinklayer{Ifindex: s.link}))
}

func checksum(data []byte) uint16 {
	sum := 0
	for i := 0; i < len(data); i += 2 {
		sum += int(binary.BigEndian.Uint16(data[i:]))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}

package secure

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// initialTTL is fixed so that a receiver can count the routers on the way.
const initialTTL = 64

// A socket is a UDP socket that reports hop counts and never waits to send.
type socket struct {
	*net.UDPConn
	raw     syscall.RawConn
	control [64]byte // for the one goroutine that receives
}

func listenUDP(addr netip.AddrPort) (*socket, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	level, set, report := unix.IPPROTO_IP, unix.IP_TTL, unix.IP_RECVTTL
	if addr.Addr().Is6() {
		level, set, report = unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, unix.IPV6_RECVHOPLIMIT
	}
	raw, err := conn.SyscallConn()
	if err == nil {
		var refused error
		err = raw.Control(func(fd uintptr) {
			growBuffer(int(fd), unix.SO_RCVBUFFORCE, unix.SO_RCVBUF)
			growBuffer(int(fd), unix.SO_SNDBUFFORCE, unix.SO_SNDBUF)
			refused = errors.Join(
				unix.SetsockoptInt(int(fd), level, set, initialTTL),
				unix.SetsockoptInt(int(fd), level, report, 1))
		})
		err = errors.Join(err, refused)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &socket{UDPConn: conn, raw: raw}, nil
}

// growBuffer leaves room for gossip beside a burst of the owner's datagrams. Only
// root may pass the system's limit; anybody else gets as much as that allows.
func growBuffer(fd, forced, limited int) {
	const size = 512 << 10
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, size) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, limited, size) // a smaller one only loses more
	}
}

// send drops a packet that the kernel has no room for. Packets to dead
// neighbours sit in the socket's buffer for seconds, and must hold nobody up.
func (s *socket) send(to netip.AddrPort, packet []byte) {
	var addr unix.Sockaddr
	if to.Addr().Is4() {
		addr = &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}
	} else {
		addr = &unix.SockaddrInet6{Addr: to.Addr().As16(), Port: int(to.Port())}
	}
	_ = s.raw.Control(func(fd uintptr) { _ = unix.Sendto(int(fd), packet, unix.MSG_DONTWAIT, addr) })
}

func (s *socket) receive(buf []byte) (n int, from netip.AddrPort, hops int, err error) {
	n, controlSize, _, from, err := s.ReadMsgUDPAddrPort(buf, s.control[:])
	hops = 1
	if err == nil && controlSize >= unix.CmsgLen(4) {
		ttl := binary.NativeEndian.Uint32(s.control[unix.CmsgLen(0):])
		hops += max(initialTTL-int(ttl), 0)
	}
	return n, from, hops, err
}

// listenGroup binds to the group's own address. The net package would bind to
// the wildcard, which clashes with the endpoint's socket on the same port.
func listenGroup(link *net.Interface, group netip.AddrPort) (*net.UDPConn, error) {
	family, join := unix.AF_INET, joinGroup4
	if group.Addr().Is6() {
		family, join = unix.AF_INET6, joinGroup6
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "beacon")
	defer file.Close()
	if err := errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1), join(fd, link.Index, group)); err != nil {
		return nil, err
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

func joinGroup4(fd, link int, group netip.AddrPort) error {
	addr := group.Addr().As4()
	return errors.Join(
		unix.Bind(fd, &unix.SockaddrInet4{Addr: addr, Port: int(group.Port())}),
		unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: addr, Ifindex: int32(link)}))
}

func joinGroup6(fd, link int, group netip.AddrPort) error {
	addr := group.Addr().As16()
	return errors.Join(
		unix.Bind(fd, &unix.SockaddrInet6{Addr: addr, Port: int(group.Port()), ZoneId: uint32(link)}),
		unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, &unix.IPv6Mreq{Multiaddr: addr, Interface: uint32(link)}))
}

// multicastOn6 chooses the link for IPv6. IPv4 uses that of the bound address.
func (s *socket) multicastOn6(link *net.Interface) (refused error) {
	err := s.raw.Control(func(fd uintptr) {
		refused = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_IF, link.Index)
	})
	return errors.Join(err, refused)
}

package front

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// OriginalDestination returns where the client meant to connect, and false if
// that was this very socket.
func (c *Conn) OriginalDestination() (original netip.AddrPort, redirected bool) {
	local := c.tcp.LocalAddr().(*net.TCPAddr).AddrPort()
	raw, err := c.tcp.SyscallConn()
	if err != nil {
		return original, false
	}
	// x/sys has no call for SO_ORIGINAL_DST; these two fill enough bytes.
	_ = raw.Control(func(fd uintptr) {
		if c.Client.Is4() {
			if m, err := unix.GetsockoptIPv6Mreq(int(fd), unix.SOL_IP, unix.SO_ORIGINAL_DST); err == nil {
				original = netip.AddrPortFrom(netip.AddrFrom4([4]byte(m.Multiaddr[4:])), binary.BigEndian.Uint16(m.Multiaddr[2:]))
			}
		} else if info, err := unix.GetsockoptIPv6MTUInfo(int(fd), unix.SOL_IPV6, unix.SO_ORIGINAL_DST); err == nil {
			port := binary.NativeEndian.AppendUint16(nil, info.Addr.Port)
			original = netip.AddrPortFrom(netip.AddrFrom16(info.Addr.Addr), binary.BigEndian.Uint16(port))
		}
	})
	return original, original.IsValid() && original != netip.AddrPortFrom(local.Addr().Unmap().WithZone(""), local.Port())
}

// AwaitData reports whether conn had something to read, or was closed by its
// far end, before ctx ended. It consumes nothing.
func AwaitData(ctx context.Context, conn *net.TCPConn) bool {
	raw, err := conn.SyscallConn()
	if err != nil {
		return false
	}
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = conn.SetReadDeadline(time.Now())
		close(interrupted)
	})
	err = raw.Read(func(fd uintptr) bool {
		_, _, err := unix.Recvfrom(int(fd), make([]byte, 1), unix.MSG_PEEK|unix.MSG_DONTWAIT)
		return !errors.Is(err, unix.EAGAIN)
	})
	if !stop() {
		<-interrupted
		_ = conn.SetReadDeadline(time.Time{})
	}
	return err == nil
}

// maxUnsent is 32 KiB with 128 MB of RAM, where the kernel has 7 MB for all of
// TCP, and a hundred stalled visitors would otherwise take it.
func maxUnsent() int { return int(min(max(RAM()/4096, 32<<10), 4<<20)) }

// boundStalls limits what a visitor who takes no bytes can hold, and has the
// kernel end that connection, which spares a deadline on every write.
func boundStalls(conn *net.TCPConn) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(StallTimeout.Milliseconds()))
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent())
		})
	}
}

package frame

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/mdlayher/socket"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	// Each frame comes and goes behind a virtio_net_hdr, which says what is left
	// to do of its checksum and segmentation. Without it, one that the kernel has
	// merged could not be sent on.
	offloadSize = 10
	// MaxSize is that of the longest frame that a socket reads.
	MaxSize = ethernetSize + 64<<10
)

// A Frame is as it crosses a [Socket].
type Frame struct {
	Link    int // the interface's index
	Bytes   []byte
	Kind    byte // of one that was read: unix.PACKET_HOST and so on
	offload [offloadSize]byte
}

// Clone returns a frame that outlasts the call that it was given to.
func (f Frame) Clone() Frame {
	f.Bytes = slices.Clone(f.Bytes)
	return f
}

// A Socket reads the frames that its filter picks, and sends any.
type Socket struct{ conn *socket.Conn }

// Listen opens a socket for an EtherType on a link, or with 0 on all. Only
// unix.ETH_P_ALL sees what a bridge forwards.
func Listen(link int, etherType uint16, filter []bpf.Instruction) (*Socket, error) {
	program, err := bpf.Assemble(filter)
	if err != nil {
		return nil, err
	}
	// With no protocol, nothing arrives before the filter is on.
	conn, err := socket.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0, "packet", nil)
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(512 << 10) // the default only loses more of a burst
	if err := errors.Join(
		conn.SetBPF(program),
		conn.SetsockoptInt(unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1),
		conn.Bind(&unix.SockaddrLinklayer{Ifindex: link, Protocol: asOnTheWire(etherType)}),
	); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return &Socket{conn}, nil
}

func asOnTheWire(n uint16) uint16 { return binary.NativeEndian.Uint16(order.AppendUint16(nil, n)) }

// Serve hands over each frame, cut to a size, until Close. take must not keep it.
func (s *Socket) Serve(size int, take func(Frame)) {
	buffer := make([]byte, offloadSize+size)
	for {
		n, from, err := s.conn.Recvfrom(context.Background(), buffer, 0)
		// The first is news of the link, the second a frame that virtio cannot describe.
		if errors.Is(err, unix.ENETDOWN) || errors.Is(err, unix.EINVAL) {
			continue
		}
		link, ok := from.(*unix.SockaddrLinklayer)
		if err != nil || !ok {
			return
		}
		take(Frame{link.Ifindex, buffer[offloadSize:n], link.Pkttype, [offloadSize]byte(buffer)})
	}
}

// Send never blocks. A frame that cannot be sent is lost, as any may be.
func (s *Socket) Send(f Frame) {
	raw, err := s.conn.SyscallConn()
	if err != nil {
		return
	}
	to := &unix.SockaddrLinklayer{Ifindex: f.Link, Protocol: asOnTheWire(order.Uint16(f.Bytes[12:]))}
	_ = raw.Control(func(fd uintptr) {
		_ = unix.Sendto(int(fd), slices.Concat(f.offload[:], f.Bytes), unix.MSG_DONTWAIT, to)
	})
}

// Close ends Serve.
func (s *Socket) Close() { _ = s.conn.Close() }

// LoadIPHeaderSize prepares a filter for LoadTransport. It overlooks IPv6's
// extension headers.
func LoadIPHeaderSize(etherType uint16) bpf.Instruction {
	if etherType == unix.ETH_P_IP {
		return bpf.LoadMemShift{Off: ethernetSize}
	}
	return bpf.LoadConstant{Dst: bpf.RegX, Val: ip6Size}
}

// LoadTransport has a filter load bytes that follow the IP header.
func LoadTransport(offset uint32, size int) bpf.Instruction {
	return bpf.LoadIndirect{Off: ethernetSize + offset, Size: size}
}

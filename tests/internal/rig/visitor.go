package rig

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"slices"

	"golang.org/x/sys/unix"
)

// A Visitor is a device on the LAN of a [Chain], with the interface "eth0".
type Visitor struct {
	*Host
	Address, Address6 string
	MAC               net.HardwareAddr

	chain *Chain
	radio string // its end in the air
}

// AddVisitor puts a new visitor at an AP, counted from 0.
func (c *Chain) AddVisitor(ap int) *Visitor {
	c.t.Helper()
	c.visitors++
	n := c.visitors
	v := &Visitor{
		Host: NewHost(c.t, "visitor"), Address: fmt.Sprint("10.0.2.", n), Address6: fmt.Sprint("fd00::2:", n),
		MAC: net.HardwareAddr{2, 0, 0, 0, 2, byte(n)}, chain: c, radio: fmt.Sprint("visitor", n),
	}
	v.setResolver(c.t, GatewayAddress)
	Cable(c.t, v.Host, "eth0", c.air, v.radio)
	v.Sh(c.t, fmt.Sprintf("ip link set eth0 address %s\n", v.MAC)+onLAN("eth0", v.Address, v.Address6))
	v.Roam(ap)
	return v
}

// Roam moves the visitor to an AP. As hostapd does, it tells the LAN's bridges
// with a broadcast in the visitor's name.
func (v *Visitor) Roam(ap int) {
	v.chain.t.Helper()
	v.chain.air.Sh(v.chain.t, fmt.Sprintf("ip link set %s master cell%d", v.radio, ap+1))
	layer2Update := []byte{0, 6, 0, 1, 0xaf, 0x81, 1, 0} // IEEE 802.11F
	Must(v.chain.t, v.SendFrames(slices.Concat([]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}, v.MAC, layer2Update)))
}

// AckFrameSize is the length of an [AckFrame].
const AckFrameSize = 54

// AckFrame returns a bare TCP acknowledgement over IPv4, with no checksums.
func AckFrame(fromMAC, toMAC net.HardwareAddr, from, to string, fromPort, toPort uint16) []byte {
	ports := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, fromPort), toPort)
	return slices.Concat[[]byte](toMAC, fromMAC, []byte{8, 0, 0x45, 0, 0, 40, 0, 0, 0, 0, 64, unix.IPPROTO_TCP, 0, 0}, net.ParseIP(from).To4(), net.ParseIP(to).To4(),
		ports, []byte{0, 0, 0, 1, 0, 0, 0, 1, 0x50, 0x10, 1, 0, 0, 0, 0, 0})
}

// SendFrames sends Ethernet frames as they are.
func (v *Visitor) SendFrames(frames ...[]byte) error {
	var (
		fd   int
		link *net.Interface
		err  error
	)
	if failure := v.within(func() {
		if link, err = net.InterfaceByName("eth0"); err == nil {
			fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		}
	}); failure != nil {
		return failure
	}
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	for _, frame := range frames {
		if err := unix.Sendto(fd, frame, 0, &unix.SockaddrLinklayer{Ifindex: link.Index}); err != nil {
			return err
		}
	}
	return nil
}

// Connect is Dial for a host name too, which it asks the gateway for.
func (v *Visitor) Connect(ctx context.Context, network, hostPort string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(hostPort)
	if err != nil {
		return nil, err
	}
	if net.ParseIP(host) == nil {
		resolver := net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return v.Dial(ctx, network, GatewayAddress+":53")
		}}
		addresses, err := resolver.LookupHost(ctx, host+".")
		if err != nil {
			return nil, err
		}
		host = addresses[0]
	}
	return v.Dial(ctx, network, net.JoinHostPort(host, port))
}

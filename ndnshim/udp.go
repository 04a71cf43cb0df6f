package ndnshim

import (
	"errors"
	"net"
	"net/netip"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/internal/fragment"
	"meshcache/ndnshim/internal/nfd"
	"meshcache/ndnshim/packet"
)

const (
	udpMTU        = 1400
	udpReadBuffer = 1 << 20 // a window of segments comes in one burst
)

func listenUDP(address netip.AddrPort) (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))
	if err == nil {
		_ = conn.SetReadBuffer(udpReadBuffer) // a smaller one only loses more
	}
	return conn, err
}

func unmapped(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// startUDP makes a face for each stock forwarder. It needs s.mu.
func (s *Shim) startUDP(routes []UDPRoute) {
	remotes := make(map[netip.AddrPort]*tunnel)
	s.remotes = remotes
	for _, route := range routes {
		remote := unmapped(route.Remote)
		if remotes[remote] == nil {
			id, out := s.addFace(forward.Plain, remote.String())
			remotes[remote] = &tunnel{id: id}
			s.tasks.Go(func() { s.sendUDP(remote, out) })
		}
		_ = s.serve(route.Prefix, registration{face: remotes[remote].id, origin: nfd.OriginStatic}) // maxUDPRoutes is below every limit
	}
	s.tasks.Go(func() { s.receiveUDP(remotes) })
}

// receiveUDP hears only the configured forwarders: visitors share the LAN.
func (s *Shim) receiveUDP(remotes map[netip.AddrPort]*tunnel) {
	buffer := make([]byte, 2*packet.MaxSize)
	for {
		n, from, err := s.udp.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if t := remotes[unmapped(from)]; err == nil && t != nil {
			s.mu.Lock()
			s.receivePiece(t, buffer[:n])
			s.mu.Unlock()
		}
	}
}

func (s *Shim) sendUDP(remote netip.AddrPort, out outbox) {
	splitter := fragment.NewSplitter(udpMTU)
	buffer := make([]byte, 0, udpMTU)
	for {
		next, _, ok := out.next()
		if !ok {
			return
		}
		for piece := range splitter.Split(next.frame) {
			_, err := s.udp.WriteToUDPAddrPort(piece.Append(buffer), remote)
			s.noteSent(err)
		}
	}
}

//go:build system

package ndn

import (
	"log/slog"
	"net"
	"net/netip"
	"path/filepath"
	"testing"

	"meshcache/ndnshim"
)

// udpLinks stands in for the mesh. A neighbour's id is its address.
type udpLinks struct {
	*net.UDPConn
	neighbours []string
}

func (l *udpLinks) Neighbours() []string { return l.neighbours }

func (l *udpLinks) Send(neighbour string, datagram []byte) error {
	_, err := l.WriteToUDPAddrPort(datagram, netip.MustParseAddrPort(neighbour))
	return err
}

func (l *udpLinks) feed(shim *ndnshim.Shim) {
	buffer := make([]byte, ndnshim.MaxDatagram)
	for {
		n, from, err := l.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		shim.Receive(from.String(), buffer[:n])
	}
}

// startChain runs three shims in this process, joined over loopback UDP.
func startChain(t *testing.T) (chain [3]agent) {
	var links [3]udpLinks
	for i := range links {
		conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		if links[i].UDPConn = conn; i > 0 {
			links[i].neighbours = []string{links[i-1].LocalAddr().String()}
			links[i-1].neighbours = append(links[i-1].neighbours, conn.LocalAddr().String())
		}
	}
	for i := range chain {
		socket := filepath.Join(t.TempDir(), "nfd.sock")
		shim, err := ndnshim.Start(ndnshim.Config{Socket: socket}, &links[i], slog.Default())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { shim.Close() })
		go links[i].feed(shim)
		chain[i] = agent{socket, shim.Status}
	}
	return chain
}

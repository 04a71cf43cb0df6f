package secure

import (
	"errors"
	"net"
	"net/netip"
)

// A Beacon finds holders of the key on one link, by multicast.
type Beacon struct {
	endpoint *Endpoint
	group    netip.AddrPort
	conn     *net.UDPConn
}

// NewBeacon joins the group on the link that has the endpoint's address, and
// calls heard for each announcement. An announcement may be a replay: it says
// only that an address is worth a handshake. Close it before the endpoint.
func (e *Endpoint) NewBeacon(link *net.Interface, group netip.AddrPort, heard func(netip.AddrPort)) (*Beacon, error) {
	if group.Addr().Is6() {
		if err := e.udp.multicastOn6(link); err != nil {
			return nil, err
		}
	}
	conn, err := listenGroup(link, group)
	if err != nil {
		return nil, err
	}
	b := &Beacon{endpoint: e, group: group, conn: conn}
	e.tasks.Go(func() { b.listen(heard) })
	return b, nil
}

// Announce tells the link of this endpoint.
func (b *Beacon) Announce() {
	b.endpoint.sendTagged(b.group, []byte{typeBeacon}, b.endpoint.currentKeys()...)
}

// Close leaves the group.
func (b *Beacon) Close() { b.conn.Close() }

func (b *Beacon) listen(heard func(netip.AddrPort)) {
	e, buf := b.endpoint, make([]byte, maxHandshake)
	for {
		n, from, err := b.conn.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil || from == e.config.Addr || e.barred(from) {
			continue
		}
		if _, _, ok := verify(e.currentKeys(), from, b.group, buf[:n]); !ok {
			e.strike(from)
			continue
		}
		e.config.Counters.Received.Add(uint64(udpOverhead + n))
		heard(from)
	}
}

package roam

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"

	"meshcache/proxy/intercept/internal/frame"
)

// magic opens every datagram. It is no NDN packet, so an AP that expects no
// other kind drops it.
const magic = "\x00roam"

// A kind is on the wire: add to them, and never renumber.
type kind byte

const (
	// whose asks who has diverted some flows. With none, it is a greeting.
	whose kind = 1
	// answer names an owner for each of them.
	answer kind = 2
	// bequeath lists flows to reset if their sender dies, and revoke takes them back.
	bequeath kind = 3
	revoke   kind = 4
)

type message struct {
	kind   kind
	claims []claim
}

type claim struct {
	frame.Flow
	owner frame.MAC // in an answer: nobody, dead, or the bridge that takes the flow's frames
}

var nobody, dead = frame.MAC{}, frame.MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

const (
	endpointSize = 16 + 2
	claimSize    = 2*len(nobody) + 2*endpointSize
	// maxClaims keeps a message within any link's MTU.
	maxClaims = 24
)

// IsMessage reports whether a datagram is for a [Tracker].
func IsMessage(datagram []byte) bool { return bytes.HasPrefix(datagram, []byte(magic)) }

func (m message) encode() []byte {
	b := append([]byte(magic), byte(m.kind))
	for _, c := range m.claims {
		b = append(append(b, c.MAC[:]...), c.owner[:]...)
		for _, end := range [...]netip.AddrPort{c.Visitor, c.Server} {
			address := end.Addr().As16()
			b = binary.BigEndian.AppendUint16(append(b, address[:]...), end.Port())
		}
	}
	return b
}

func decode(datagram []byte) (m message, ok bool) {
	b, ok := bytes.CutPrefix(datagram, []byte(magic))
	if !ok || len(b)%claimSize != 1 {
		return m, false
	}
	endpoint := func(b []byte) netip.AddrPort {
		return netip.AddrPortFrom(netip.AddrFrom16([16]byte(b)).Unmap(), binary.BigEndian.Uint16(b[16:]))
	}
	m.kind = kind(b[0])
	for b := range slices.Chunk(b[1:], claimSize) {
		c := claim{frame.Flow{MAC: frame.MAC(b), Visitor: endpoint(b[12:]), Server: endpoint(b[12+endpointSize:])}, frame.MAC(b[6:])}
		if c.Visitor.Addr().Is4() != c.Server.Addr().Is4() {
			return m, false
		}
		m.claims = append(m.claims, c)
	}
	return m, true
}

package routing

import (
	"encoding/binary"
	"errors"

	"meshcache/ndnshim/packet"
)

// An advert is its sender's origin (8 bytes) and then offers, each of them
// origin (8), sequence number (4), distance (1), prefix length (2) and prefix.
const (
	advertHeaderSize = 8
	offerHeaderSize  = 15
	maxAdvertSize    = 1100
)

var errAdvert = errors.New("ndn: route advert is cut short or has too long a prefix")

// An offer is one route, as told to a neighbour.
type offer struct {
	prefix   packet.Name
	origin   uint64
	sequence uint32 // even: the origin serves the prefix; odd: it is out of reach
	distance uint8
}

func (o offer) live() bool { return o.sequence%2 == 0 }

func (o offer) append(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(b, o.origin)
	b = binary.BigEndian.AppendUint32(b, o.sequence)
	b = binary.BigEndian.AppendUint16(append(b, o.distance), uint16(len(o.prefix)))
	return append(b, o.prefix...)
}

func newAdvert(sender uint64) []byte { return binary.BigEndian.AppendUint64(nil, sender) }

func parseAdvert(b []byte) (sender uint64, offers []offer, err error) {
	if len(b) < advertHeaderSize {
		return 0, nil, errAdvert
	}
	sender, b = binary.BigEndian.Uint64(b), b[advertHeaderSize:]
	for len(b) > 0 {
		if len(b) < offerHeaderSize {
			return 0, nil, errAdvert
		}
		o := offer{origin: binary.BigEndian.Uint64(b), sequence: binary.BigEndian.Uint32(b[8:]), distance: b[12]}
		size := int(binary.BigEndian.Uint16(b[13:]))
		if b = b[offerHeaderSize:]; size > len(b) || size > MaxPrefixSize {
			return 0, nil, errAdvert
		}
		o.prefix, err = packet.DecodeName(b[:size])
		if err != nil {
			return 0, nil, err
		}
		offers, b = append(offers, o), b[size:]
	}
	return sender, offers, nil
}

// Farewell returns the advert of an agent that is stopping. Its origin is
// nobody's, so the neighbours end their routes through it as for a restart.
func Farewell() []byte { return newAdvert(0) }

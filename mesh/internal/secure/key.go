package secure

import (
	"crypto/hmac"
	"crypto/sha256"
	"net/netip"

	"meshcache/mesh/internal/wire"
)

const tagSize = 16

// A Key is a secret that every node of a venue has.
type Key [32]byte

// derive returns an independent key for one purpose.
func (k Key) derive(purpose string, n uint64) Key {
	mac := hmac.New(sha256.New, k[:])
	mac.Write(wire.Message(purpose).Uint64(n))
	return Key(mac.Sum(nil))
}

// A venueKey is a Key split by use.
type venueKey struct{ psk, mac Key }

func newVenueKey(k Key) venueKey {
	return venueKey{psk: k.derive("psk", version), mac: k.derive("mac", version)}
}

// tag binds a packet outside any session to its two ends, so that it is worth
// nothing from or at another address.
func (k venueKey) tag(from, to netip.AddrPort, packet []byte) []byte {
	var ends wire.Message
	for _, end := range [...]netip.AddrPort{from, to} {
		ends = ends.Bytes(end.Addr().AsSlice()).Uint32(uint32(end.Port()))
	}
	mac := hmac.New(sha256.New, k.mac[:])
	mac.Write(ends)
	mac.Write(packet)
	return mac.Sum(nil)[:tagSize]
}

// verify returns the key that tagged a packet, and a reader of its fields.
func verify(keys []venueKey, from, to netip.AddrPort, packet []byte) (venueKey, *wire.Reader, bool) {
	if end := len(packet) - tagSize; end > 0 {
		for _, key := range keys {
			if hmac.Equal(packet[end:], key.tag(from, to, packet[:end])) {
				return key, wire.NewReader(packet[1:end]), true
			}
		}
	}
	return venueKey{}, nil, false
}

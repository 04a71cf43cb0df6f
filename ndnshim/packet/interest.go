package packet

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"meshcache/ndnshim/internal/tlv"
)

const (
	typeInterest       = 5
	typeCanBePrefix    = 33
	typeMustBeFresh    = 18
	typeForwardingHint = 30
	typeNonce          = 10
	typeLifetime       = 12
	typeHopLimit       = 34
	typeParameters     = 36
)

// interestOrder is what may follow the name. The signature comes after the
// parameters, in types that a forwarder may ignore.
var interestOrder = []uint32{typeCanBePrefix, typeMustBeFresh, typeForwardingHint, typeNonce, typeLifetime, typeHopLimit, typeParameters}

// defaultLifetime is the lifetime of an Interest that states none.
const defaultLifetime = 4 * time.Second

// An Interest asks for Data.
type Interest struct {
	Name        Name
	Hint        Name          // the first forwarding hint, if any
	Lifetime    time.Duration // Encode leaves out zero
	Nonce       uint32
	HopLimit    uint8
	HasHopLimit bool
	CanBePrefix bool
	MustBeFresh bool

	// Set by ParseInterest.
	Wire       []byte
	HasNonce   bool
	nonceAt    uint16 // where in Wire a missing nonce belongs
	hopLimitAt uint16
}

// ParseInterest reads an Interest.
func ParseInterest(wire []byte) (Interest, error) {
	name, rest, err := cutName(wire, typeInterest)
	if err != nil {
		return Interest{}, err
	}
	if name == "" {
		return Interest{}, errors.New("ndn: Interest has an empty name")
	}
	in := Interest{Name: name, Lifetime: defaultLifetime, Wire: wire, nonceAt: uint16(len(wire) - len(rest))}
	for expected := interestOrder; len(rest) > 0; {
		var e tlv.Element
		if e, rest, err = tlv.Cut(rest); err != nil {
			return Interest{}, err
		}
		if i := slices.Index(expected, e.Type); i < 0 {
			err = e.Unknown()
		} else {
			expected = expected[i+1:]
			err = in.set(e, uint16(len(wire)-len(rest)))
		}
		if err != nil {
			return Interest{}, err
		}
	}
	return in, nil
}

// set takes one element, which ends at the given offset.
func (in *Interest) set(e tlv.Element, end uint16) (err error) {
	switch e.Type {
	case typeCanBePrefix:
		in.CanBePrefix, in.nonceAt = true, end
	case typeMustBeFresh:
		in.MustBeFresh, in.nonceAt = true, end
	case typeForwardingHint:
		in.nonceAt = end
		var first tlv.Element
		if first, _, err = tlv.Cut(e.Value); err == nil && first.Type == typeName {
			in.Hint, err = DecodeName(first.Value)
		}
	case typeNonce:
		if len(e.Value) != 4 {
			return fmt.Errorf("ndn: nonce has %d bytes, want 4", len(e.Value))
		}
		in.Nonce, in.HasNonce = binary.BigEndian.Uint32(e.Value), true
	case typeLifetime:
		in.Lifetime, err = e.Duration(time.Millisecond)
	case typeHopLimit:
		if len(e.Value) != 1 {
			return fmt.Errorf("ndn: hop limit has %d bytes, want 1", len(e.Value))
		}
		in.HopLimit, in.HasHopLimit, in.hopLimitAt = e.Value[0], true, end-1
	}
	return err
}

// Encode returns a new, unsigned Interest with these fields.
func (in Interest) Encode() []byte {
	b := tlv.Append(make([]byte, 0, 128), typeName, in.Name)
	if in.CanBePrefix {
		b = tlv.AppendHeader(b, typeCanBePrefix, 0)
	}
	if in.MustBeFresh {
		b = tlv.AppendHeader(b, typeMustBeFresh, 0)
	}
	if in.Hint != "" {
		b = tlv.Append(b, typeForwardingHint, tlv.Append(nil, typeName, in.Hint))
	}
	b = appendNonce(b, in.Nonce)
	if in.Lifetime > 0 {
		b = tlv.AppendNumber(b, typeLifetime, uint64(in.Lifetime.Milliseconds()))
	}
	if in.HasHopLimit {
		b = append(b, typeHopLimit, 1, in.HopLimit)
	}
	return tlv.Append(make([]byte, 0, len(b)+4), typeInterest, b)
}

func appendNonce(b []byte, nonce uint32) []byte {
	return binary.BigEndian.AppendUint32(tlv.AppendHeader(b, typeNonce, 4), nonce)
}

// WithNonce returns a copy of a parsed Interest that had no nonce. No
// signature covers a nonce.
func (in Interest) WithNonce(nonce uint32) (Interest, error) {
	_, start, _, err := tlv.Header(in.Wire)
	if err != nil {
		return Interest{}, err
	}
	body := slices.Concat(in.Wire[start:in.nonceAt], appendNonce(nil, nonce), in.Wire[in.nonceAt:])
	return ParseInterest(tlv.Append(nil, typeInterest, body))
}

// WithHopSpent returns a copy of a parsed Interest, with one taken from its
// hop limit, which must be above zero. No signature covers a hop limit.
func (in Interest) WithHopSpent() Interest {
	in.HopLimit--
	in.Wire = bytes.Clone(in.Wire)
	in.Wire[in.hopLimitAt] = in.HopLimit
	return in
}

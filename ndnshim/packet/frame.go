package packet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"meshcache/ndnshim/internal/tlv"
)

const (
	typeLpPacket     = 100
	typeFragment     = 80
	typeSequence     = 81
	typeFragIndex    = 82
	typeFragCount    = 83
	typePitToken     = 98
	typeNack         = 800
	typeNackReason   = 801
	typeIncomingFace = 817
	typeCachePolicy  = 820
	typePolicyType   = 821
	typeCongestion   = 832
	typeFields       = 952

	policyNoCache = 1

	maxTokenSize = 32
)

// A Reason says why an Interest was refused. Zero means that it was not.
type Reason uint8

// The reasons of NDNLPv2.
const (
	unspecified Reason = 1 // stands for a missing or unknown reason
	Congestion  Reason = 50
	Duplicate   Reason = 100
	NoRoute     Reason = 150
)

func (r Reason) String() string {
	switch r {
	case Congestion:
		return "congestion"
	case Duplicate:
		return "duplicate"
	case NoRoute:
		return "no route"
	}
	return "no reason given"
}

// A Frame is a packet, or a piece of one, with what NDNLPv2 says about it.
type Frame struct {
	Packet []byte // empty in a keep-alive
	Token  []byte // the PIT token, which an answer repeats
	Fields Fields

	// A piece has a Count above one. The pieces of a packet have consecutive
	// sequence numbers.
	Sequence     uint64
	Index, Count uint16

	Nack      Reason
	NoCache   bool // the Data is not to be kept in a content store
	Congested bool // the Data has waited in a long queue: ask more slowly
}

// IsInterest reports whether the frame's packet claims to be an Interest.
func (f *Frame) IsInterest() bool { return len(f.Packet) > 0 && f.Packet[0] == typeInterest }

// ParseFrame reads an LpPacket or a bare packet. It does not look into the packet.
func ParseFrame(wire []byte) (Frame, error) {
	if len(wire) > 0 && (wire[0] == typeInterest || wire[0] == typeData) {
		return Frame{Packet: wire}, nil
	}
	rest, err := tlv.Whole(wire, typeLpPacket)
	if err != nil {
		return Frame{}, err
	}
	var f Frame
	for len(rest) > 0 {
		var e tlv.Element
		if e, rest, err = tlv.Cut(rest); err != nil {
			return Frame{}, err
		}
		if e.Type == typeFragment && len(rest) > 0 {
			return Frame{}, errors.New("ndn: link fields follow the fragment")
		}
		if err := f.set(e); err != nil {
			return Frame{}, err
		}
	}
	if f.Index >= max(f.Count, 1) {
		return Frame{}, fmt.Errorf("ndn: fragment %d of %d", f.Index, f.Count)
	}
	if f.Count <= 1 {
		f.Sequence, f.Count = 0, 0
	}
	return f, nil
}

func (f *Frame) set(e tlv.Element) (err error) {
	var n uint64
	switch e.Type {
	case typeFragment:
		f.Packet = e.Value
	case typeSequence:
		f.Sequence, err = e.Number()
	case typeFragIndex:
		n, err = e.Number()
		f.Index = uint16(min(n, math.MaxUint16))
	case typeFragCount:
		n, err = e.Number()
		f.Count = uint16(min(n, math.MaxUint16))
	case typePitToken:
		f.Token = e.Value
		if len(e.Value) == 0 || len(e.Value) > maxTokenSize {
			err = fmt.Errorf("ndn: PIT token has %d bytes, want 1 to %d", len(e.Value), maxTokenSize)
		}
	case typeNack:
		f.Nack = parseReason(e.Value)
	case typeFields:
		f.Fields, err = parseFields(e.Value)
	case typeCachePolicy:
		if policy, _, err := tlv.Cut(e.Value); err == nil && policy.Type == typePolicyType {
			n, _ = policy.Number()
			f.NoCache = n == policyNoCache
		}
	case typeCongestion:
		n, _ = e.Number()
		f.Congested = n > 0
	case typeIncomingFace:
	default:
		if e.Type < 800 || e.Type > 959 || e.Type%4 != 0 {
			err = fmt.Errorf("ndn: link field %d is unknown and may not be ignored", e.Type)
		}
	}
	return err
}

func parseReason(b []byte) Reason {
	if e, _, err := tlv.Cut(b); err == nil && e.Type == typeNackReason {
		switch n, _ := e.Number(); n {
		case uint64(Congestion), uint64(Duplicate), uint64(NoRoute):
			return Reason(n)
		}
	}
	return unspecified
}

// Append appends the frame to b: as a bare packet if there is nothing to add.
func (f *Frame) Append(b []byte) []byte {
	var headSpace, scratch [128]byte
	head := headSpace[:0]
	if f.Count > 1 {
		head = binary.BigEndian.AppendUint64(tlv.AppendHeader(head, typeSequence, 8), f.Sequence)
		head = tlv.AppendNumber(head, typeFragIndex, uint64(f.Index))
		head = tlv.AppendNumber(head, typeFragCount, uint64(f.Count))
	}
	if len(f.Token) > 0 {
		head = tlv.Append(head, typePitToken, f.Token)
	}
	if f.Nack == unspecified {
		head = tlv.AppendHeader(head, typeNack, 0)
	} else if f.Nack != 0 {
		head = tlv.Append(head, typeNack, tlv.AppendNumber(scratch[:0], typeNackReason, uint64(f.Nack)))
	}
	if f.NoCache {
		head = tlv.Append(head, typeCachePolicy, tlv.AppendNumber(scratch[:0], typePolicyType, policyNoCache))
	}
	if f.Congested {
		head = tlv.AppendNumber(head, typeCongestion, 1)
	}
	if f.Fields != (Fields{}) {
		head = tlv.Append(head, typeFields, f.Fields.append(scratch[:0]))
	}
	if len(f.Packet) > 0 {
		if len(head) == 0 && (f.Packet[0] == typeInterest || f.Packet[0] == typeData) {
			return append(b, f.Packet...)
		}
		head = tlv.AppendHeader(head, typeFragment, len(f.Packet))
	}
	b = tlv.AppendHeader(b, typeLpPacket, len(head)+len(f.Packet))
	return append(append(b, head...), f.Packet...)
}

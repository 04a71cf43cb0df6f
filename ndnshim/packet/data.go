package packet

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"meshcache/ndnshim/internal/tlv"
)

const (
	typeData           = 6
	typeMetaInfo       = 20
	typeContent        = 21
	typeSignatureInfo  = 22
	typeSignatureValue = 23
	typeContentType    = 24
	typeFreshness      = 25
	typeFinalBlock     = 26
	typeSignatureType  = 27

	contentNack = 3
)

var dataOrder = []uint32{typeMetaInfo, typeContent, typeSignatureInfo, typeSignatureValue}

// digestSignatureInfo announces a DigestSha256 signature.
var digestSignatureInfo = []byte{typeSignatureType, 1, 0}

// Data is named, signed content.
type Data struct {
	Name       Name
	Freshness  time.Duration
	FinalBlock Name // the last segment's component, if stated
	Content    []byte
	Refusal    bool // its content type is Nack: the producer has no such Data

	Wire []byte // set by ParseData
}

// ParseData reads a Data packet. It does not check the signature.
func ParseData(wire []byte) (Data, error) {
	name, rest, err := cutName(wire, typeData)
	if err != nil {
		return Data{}, err
	}
	d := Data{Name: name, Wire: wire}
	signatureParts := 0
	for expected := dataOrder; len(rest) > 0; {
		var e tlv.Element
		if e, rest, err = tlv.Cut(rest); err != nil {
			return Data{}, err
		}
		i := slices.Index(expected, e.Type)
		expected = expected[i+1:]
		switch {
		case i < 0:
			err = e.Unknown()
		case e.Type == typeMetaInfo:
			err = d.setMetaInfo(e.Value)
		case e.Type == typeContent:
			d.Content = e.Value
		default:
			signatureParts++
		}
		if err != nil {
			return Data{}, err
		}
	}
	if signatureParts != 2 {
		return Data{}, errors.New("ndn: Data has no signature")
	}
	return d, nil
}

func (d *Data) setMetaInfo(b []byte) (err error) {
	for len(b) > 0 && err == nil {
		var e tlv.Element
		if e, b, err = tlv.Cut(b); err != nil {
			break
		}
		switch e.Type {
		case typeContentType:
			kind, _ := e.Number()
			d.Refusal = kind == contentNack
		case typeFreshness:
			d.Freshness, err = e.Duration(time.Millisecond)
		case typeFinalBlock:
			d.FinalBlock, err = DecodeName(e.Value)
		default:
			err = e.Unknown()
		}
	}
	return err
}

// Encode returns a new Data packet with these fields, signed by DigestSha256.
// That shows damage, and says nothing of who made it.
func (d Data) Encode() []byte {
	var meta []byte
	if d.Refusal {
		meta = tlv.AppendNumber(meta, typeContentType, contentNack)
	}
	if d.Freshness > 0 {
		meta = tlv.AppendNumber(meta, typeFreshness, uint64(d.Freshness.Milliseconds()))
	}
	if d.FinalBlock != "" {
		meta = tlv.Append(meta, typeFinalBlock, d.FinalBlock)
	}
	b := tlv.Append(make([]byte, 0, len(d.Name)+len(meta)+len(d.Content)+64), typeName, d.Name)
	if meta != nil {
		b = tlv.Append(b, typeMetaInfo, meta)
	}
	b = tlv.Append(b, typeContent, d.Content)
	b = tlv.Append(b, typeSignatureInfo, digestSignatureInfo)
	digest := sha256.Sum256(b)
	b = tlv.Append(b, typeSignatureValue, digest[:])
	return tlv.Append(make([]byte, 0, len(b)+4), typeData, b)
}

// Damaged reports whether parsed Data has a DigestSha256 signature that does
// not match. Other signatures need keys, and are not judged.
func (d Data) Damaged() bool {
	body, _ := tlv.Whole(d.Wire, typeData)
	byDigest := false
	for rest := body; ; {
		e, next, err := tlv.Cut(rest)
		switch {
		case err != nil:
			return true
		case e.Type == typeSignatureInfo:
			byDigest = bytes.HasPrefix(e.Value, digestSignatureInfo)
		case e.Type == typeSignatureValue:
			digest := sha256.Sum256(body[:len(body)-len(rest)])
			return byDigest && !bytes.Equal(e.Value, digest[:])
		}
		rest = next
	}
}

// Digest returns the implicit digest of parsed Data, as Name.CutDigest does.
func (d Data) Digest() string {
	digest := sha256.Sum256(d.Wire)
	return string(digest[:])
}

// Package tlv reads and writes the type-length-value elements that all of NDN's
// formats are made of. What it reads aliases its input.
package tlv

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"
)

var errTruncated = errors.New("ndn: element is cut short")

// An Element is one type-length-value.
type Element struct {
	Type  uint32
	Value []byte
}

// Cut splits the first element from b.
func Cut(b []byte) (e Element, rest []byte, err error) {
	typ, start, end, err := Header(b)
	if err != nil {
		return Element{}, nil, err
	}
	return Element{typ, b[start:end:end]}, b[end:], nil
}

// Whole returns the value of b, which must be one element of the given type.
func Whole(b []byte, typ uint32) ([]byte, error) {
	e, rest, err := Cut(b)
	switch {
	case err != nil:
		return nil, err
	case e.Type != typ:
		return nil, fmt.Errorf("ndn: element has type %d, want %d", e.Type, typ)
	case len(rest) > 0:
		return nil, fmt.Errorf("ndn: %d bytes follow the packet", len(rest))
	}
	return e.Value, nil
}

// Header returns the type of the first element in b and where its value lies.
func Header[T ~string | ~[]byte](b T) (typ uint32, start, end int, err error) {
	typ, n, err := VarNumber(b)
	if err != nil {
		return 0, 0, 0, err
	}
	length, m, err := VarNumber(b[n:])
	if err != nil {
		return 0, 0, 0, err
	}
	if start = n + m; uint64(length) > uint64(len(b)-start) {
		return 0, 0, 0, errTruncated
	}
	return typ, start, start + int(length), nil
}

// VarNumber insists on the shortest form, as the format does, so that equal
// names are equal bytes.
func VarNumber[T ~string | ~[]byte](b T) (v uint32, size int, err error) {
	if len(b) == 0 {
		return 0, 0, errTruncated
	}
	if b[0] < 253 {
		return uint32(b[0]), 1, nil
	}
	if size = VarNumberSize(b[0]); len(b) < size {
		return 0, 0, errTruncated
	}
	for i := 1; i < size; i++ {
		v = v<<8 | uint32(b[i])
	}
	if size > 5 || v < 253 || size == 5 && v <= math.MaxUint16 {
		return 0, 0, errors.New("ndn: type or length is too large or not in its shortest form")
	}
	return v, size, nil
}

// VarNumberSize returns the bytes that a type or length takes, given its first.
func VarNumberSize(first byte) int {
	if first < 253 {
		return 1
	}
	return 1 + 2<<(first-253)
}

// Number reads the value as a non-negative integer.
func (e Element) Number() (uint64, error) {
	if n := len(e.Value); n != 1 && n != 2 && n != 4 && n != 8 {
		return 0, fmt.Errorf("ndn: number of type %d has %d bytes, want 1, 2, 4 or 8", e.Type, n)
	}
	var v uint64
	for _, b := range e.Value {
		v = v<<8 | uint64(b)
	}
	return v, nil
}

// Duration reads a count of units, saturating far below overflow.
func (e Element) Duration(unit time.Duration) (time.Duration, error) {
	v, err := e.Number()
	return time.Duration(min(v, uint64(math.MaxInt64/4/unit))) * unit, err
}

// Unknown is the error, if any, for an element that is unknown or out of order.
func (e Element) Unknown() error {
	if e.Type <= 31 || e.Type%2 == 1 {
		return fmt.Errorf("ndn: critical element of type %d is unknown or out of place", e.Type)
	}
	return nil
}

// Append appends one element to b.
func Append[T ~string | ~[]byte](b []byte, typ uint32, value T) []byte {
	return append(AppendHeader(b, typ, len(value)), value...)
}

// AppendNumber appends an element that holds a non-negative integer.
func AppendNumber(b []byte, typ uint32, v uint64) []byte {
	size := 1
	for size < 8 && v>>(8*size) != 0 {
		size *= 2
	}
	var full [8]byte
	binary.BigEndian.PutUint64(full[:], v)
	return Append(b, typ, full[8-size:])
}

// AppendHeader appends the type and length of an element.
func AppendHeader(b []byte, typ uint32, length int) []byte {
	return appendVarNumber(appendVarNumber(b, typ), uint32(length))
}

func appendVarNumber(b []byte, v uint32) []byte {
	switch {
	case v < 253:
		return append(b, byte(v))
	case v <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(b, 253), uint16(v))
	}
	return binary.BigEndian.AppendUint32(append(b, 254), v)
}

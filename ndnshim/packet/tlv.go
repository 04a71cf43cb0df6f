// Package packet reads and writes NDN packets (format v0.3) and their link
// protocol, NDNLPv2. What it parses aliases its input, which nobody may change
// afterwards; a packet is forwarded as the bytes that it came in.
package packet

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"
)

// MaxSize is the largest Interest or Data, in bytes.
const MaxSize = 8800

// maxFrameSize leaves room for link fields around the largest packet.
const maxFrameSize = MaxSize + 256

var errTruncated = errors.New("ndn: element is cut short")

// An element is one type-length-value.
type element struct {
	typ   uint32
	value []byte
}

// cut splits the first element from b.
func cut(b []byte) (e element, rest []byte, err error) {
	typ, start, end, err := header(b)
	if err != nil {
		return element{}, nil, err
	}
	return element{typ, b[start:end:end]}, b[end:], nil
}

// whole returns the value of b, which must be one element of the given type.
func whole(b []byte, typ uint32) ([]byte, error) {
	e, rest, err := cut(b)
	switch {
	case err != nil:
		return nil, err
	case e.typ != typ:
		return nil, fmt.Errorf("ndn: element has type %d, want %d", e.typ, typ)
	case len(rest) > 0:
		return nil, fmt.Errorf("ndn: %d bytes follow the packet", len(rest))
	}
	return e.value, nil
}

// header returns the type of the first element in b and where its value lies.
func header[T ~string | ~[]byte](b T) (typ uint32, start, end int, err error) {
	typ, n, err := varNumber(b)
	if err != nil {
		return 0, 0, 0, err
	}
	length, m, err := varNumber(b[n:])
	if err != nil {
		return 0, 0, 0, err
	}
	if start = n + m; uint64(length) > uint64(len(b)-start) {
		return 0, 0, 0, errTruncated
	}
	return typ, start, start + int(length), nil
}

// varNumber insists on the shortest form, as the format does, so that equal
// names are equal bytes.
func varNumber[T ~string | ~[]byte](b T) (v uint32, size int, err error) {
	if len(b) == 0 {
		return 0, 0, errTruncated
	}
	if b[0] < 253 {
		return uint32(b[0]), 1, nil
	}
	if size = varNumberSize(b[0]); len(b) < size {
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

func varNumberSize(first byte) int {
	if first < 253 {
		return 1
	}
	return 1 + 2<<(first-253)
}

// number reads the value as a non-negative integer.
func (e element) number() (uint64, error) {
	if n := len(e.value); n != 1 && n != 2 && n != 4 && n != 8 {
		return 0, fmt.Errorf("ndn: number of type %d has %d bytes, want 1, 2, 4 or 8", e.typ, n)
	}
	var v uint64
	for _, b := range e.value {
		v = v<<8 | uint64(b)
	}
	return v, nil
}

// duration reads a count of units, saturating far below overflow.
func (e element) duration(unit time.Duration) (time.Duration, error) {
	v, err := e.number()
	return time.Duration(min(v, uint64(math.MaxInt64/4/unit))) * unit, err
}

// unknown is the error, if any, for an element that is unknown or out of order.
func (e element) unknown() error {
	if e.typ <= 31 || e.typ%2 == 1 {
		return fmt.Errorf("ndn: critical element of type %d is unknown or out of place", e.typ)
	}
	return nil
}

// appendElement appends one element to b.
func appendElement[T ~string | ~[]byte](b []byte, typ uint32, value T) []byte {
	return append(appendHeader(b, typ, len(value)), value...)
}

// appendNumber appends an element that holds a non-negative integer.
func appendNumber(b []byte, typ uint32, v uint64) []byte {
	size := 1
	for size < 8 && v>>(8*size) != 0 {
		size *= 2
	}
	var full [8]byte
	binary.BigEndian.PutUint64(full[:], v)
	return appendElement(b, typ, full[8-size:])
}

func appendHeader(b []byte, typ uint32, length int) []byte {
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

// Read returns the next element of a stream, whole, in memory of its own.
// After an error the stream has lost its framing.
func Read(r *bufio.Reader) ([]byte, error) {
	var size int
	var length uint32
	for range 2 { // the type, then the length
		b, err := r.Peek(size + 1)
		if err != nil {
			return nil, err
		}
		if b, err = r.Peek(size + varNumberSize(b[size])); err != nil {
			return nil, err
		}
		if length, _, err = varNumber(b[size:]); err != nil {
			return nil, err
		}
		size = len(b)
	}
	if length > maxFrameSize {
		return nil, fmt.Errorf("ndn: packet of %d bytes is over the limit of %d", length, MaxSize)
	}
	b := make([]byte, size+int(length))
	_, err := io.ReadFull(r, b)
	return b, err
}

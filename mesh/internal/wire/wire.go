// Package wire reads and writes the fields of mesh messages and state files:
// big-endian fixed integers, varints, and byte strings led by their length.
package wire

import (
	"encoding/binary"
	"errors"
	"io"
)

// ErrMalformed reports a message that is cut short or out of bounds.
var ErrMalformed = errors.New("malformed mesh message")

// A Message grows field by field.
type Message []byte

// Byte appends one byte.
func (m Message) Byte(v byte) Message { return append(m, v) }

// Bool appends 1 or 0.
func (m Message) Bool(v bool) Message {
	if v {
		return append(m, 1)
	}
	return append(m, 0)
}

// Uint32 appends four bytes.
func (m Message) Uint32(v uint32) Message { return binary.BigEndian.AppendUint32(m, v) }

// Uint64 appends eight bytes.
func (m Message) Uint64(v uint64) Message { return binary.BigEndian.AppendUint64(m, v) }

// Varint appends an unsigned varint.
func (m Message) Varint(v uint64) Message { return binary.AppendUvarint(m, v) }

// Count appends a length.
func (m Message) Count(n int) Message { return m.Varint(uint64(n)) }

// Bytes appends v after its length.
func (m Message) Bytes(v []byte) Message { return append(m.Count(len(v)), v...) }

// A Reader takes fields off a message. After a fault it yields zeros, so a
// parser checks Err once. Bytes left over are fields of a later release.
type Reader struct {
	rest []byte
	err  error
}

// NewReader reads b, which the results of Bytes go on to share.
func NewReader(b []byte) *Reader { return &Reader{rest: b} }

// Err returns ErrMalformed if any field was bad.
func (r *Reader) Err() error { return r.err }

func (r *Reader) fail() { r.rest, r.err = nil, ErrMalformed }

func (r *Reader) fixed(n int) (v uint64) {
	if len(r.rest) < n {
		r.fail()
		return 0
	}
	for _, b := range r.rest[:n] {
		v = v<<8 | uint64(b)
	}
	r.rest = r.rest[n:]
	return v
}

// Byte reads one byte.
func (r *Reader) Byte() byte { return byte(r.fixed(1)) }

// Bool reads one byte.
func (r *Reader) Bool() bool { return r.fixed(1) != 0 }

// Uint32 reads four bytes.
func (r *Reader) Uint32() uint32 { return uint32(r.fixed(4)) }

// Uint64 reads eight bytes.
func (r *Reader) Uint64() uint64 { return r.fixed(8) }

// Varint reads an unsigned varint.
func (r *Reader) Varint() uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Count reads the number of items that follow, which may be limit at most.
func (r *Reader) Count(limit int) int {
	n := r.Varint()
	if n > uint64(min(limit, len(r.rest))) {
		r.fail()
		return 0
	}
	return int(n)
}

// Bytes reads a string of limit bytes at most.
func (r *Reader) Bytes(limit int) []byte {
	n := r.Count(limit)
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// WriteFrame puts one message on a stream.
func WriteFrame(w io.Writer, m Message) error {
	_, err := w.Write(append(Message(nil).Uint32(uint32(len(m))), m...))
	return err
}

// ReadFrame takes one message of limit bytes at most off a stream.
func ReadFrame(r io.Reader, limit uint32) ([]byte, error) {
	var head [4]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(head[:])
	if size > limit {
		return nil, ErrMalformed
	}
	b := make([]byte, size)
	_, err := io.ReadFull(r, b)
	return b, err
}

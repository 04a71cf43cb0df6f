// Package packet reads and writes NDN packets (format v0.3) and their link
// protocol, NDNLPv2. What it parses aliases its input, which nobody may change
// afterwards; a packet is forwarded as the bytes that it came in.
package packet

import (
	"bufio"
	"fmt"
	"io"

	"meshcache/ndnshim/internal/tlv"
)

// MaxSize is the largest Interest or Data, in bytes.
const MaxSize = 8800

// maxFrameSize leaves room for link fields around the largest packet.
const maxFrameSize = MaxSize + 256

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
		if b, err = r.Peek(size + tlv.VarNumberSize(b[size])); err != nil {
			return nil, err
		}
		if length, _, err = tlv.VarNumber(b[size:]); err != nil {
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

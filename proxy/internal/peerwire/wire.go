// Package peerwire carries one request and its answer at a time between two
// agents, over a connection that the mesh has already authenticated.
//
// It is not plain HTTP because a node that is waiting for a slow origin must
// be told from a frozen one within a second, also in the middle of a body.
// docs/protocols.md has the format.
package peerwire

import (
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"time"

	"golang.org/x/net/http/httpguts"

	"meshcache/proxy/internal/message"
)

const (
	version = 1

	headerSize = 4
	maxControl = 192 << 10
	maxData    = 1<<24 - 1
)

// A kind is the first byte of a frame; three bytes of length follow. Frames of
// an unknown kind, and bytes after the known fields of one, are skipped.
type kind uint8

const (
	requestFrame kind = iota + 1
	waitFrame         // still working; sent only while waiting for somebody else
	missFrame
	headFrame
	dataFrame
	endFrame // after a body of unknown length
)

var errMalformed = errors.New("malformed frame from a neighbour")

// Flags refine a [Request].
type Flags uint8

// The flags. With none, the node answers from what it holds, asking the origin
// only to revalidate that.
const (
	// Relay has the node fetch what it lacks, from Source, and keep a copy.
	Relay Flags = 1 << iota
	// Join has the holder wait for a fetch that it has under way.
	Join
	// Trusted says that the visitor is on loopback.
	Trusted
	// Forget has the node drop its copy, which a visitor has made obsolete.
	Forget
	// Warm has the node get a whole copy, from the asker if it can, and with Pin
	// keep it. The answer is 204, or a 502 whose body says what went wrong.
	Warm
	Pin
	// Ping asks for nothing but a miss, which tells the node's Crowd.
	Ping
)

// A Request is a visitor's request as one node puts it to another.
type Request struct {
	Flags   Flags
	Source  string // with Relay: the node to fetch from, or "" for the origin
	Version string // if not "", only this version will do, however stale
	Stamp   uint64 // the purges that the asker knows of
	HTTP    message.Request
}

// A Head begins an answer.
type Head struct {
	message.Head
	Age        time.Duration // on top of any Age field
	Source     netip.Addr    // the address that was dialled for it
	FromOrigin bool          // it is crossing the uplink for this request
	Offline    bool          // it is stale and the origin cannot be reached
	Unsure     bool          // a cut in its body cannot be detected
	// Vetted says that the node has made sure that it is not another visitor's,
	// which the first release did not. Shared says that it is everybody's.
	Vetted, Shared bool
}

// A Miss is an answer that has nothing, or nothing more, to offer.
type Miss struct {
	SourceSilent bool // the node that was to be relayed did not answer in time
	Unshareable  bool // the origin's answer was not one to store
	Crowd        int  // with Ping: how many nodes share a fetch that this one has a part in
}

func (*Miss) Error() string { return "the neighbour has no answer" }

func parseMiss(payload []byte) *Miss {
	var crowd [1]int64
	flags, _ := parseFrame(payload, crowd[:])
	return &Miss{SourceSilent: flags&1 != 0, Unshareable: flags&2 != 0, Crowd: int(min(max(crowd[0], 0), maxCrowd))}
}

func (m *Miss) encode() []byte {
	return frame(missFrame, bits(m.SourceSilent, m.Unshareable), []int64{int64(m.Crowd)})
}

func appendHeader(b []byte, k kind, length int) []byte {
	return binary.BigEndian.AppendUint32(b, uint32(k)<<24|uint32(length))
}

func readHeader(r io.Reader) (kind, int, error) {
	var b [headerSize]byte
	_, err := io.ReadFull(r, b[:])
	return kind(b[0]), int(binary.BigEndian.Uint32(b[:]) & maxData), err
}

func readControl(r io.Reader, length int) ([]byte, error) {
	if length > maxControl {
		return nil, errMalformed
	}
	payload := make([]byte, length)
	_, err := io.ReadFull(r, payload)
	return payload, err
}

// frame renders a control frame: two bytes, numbers, then texts.
func frame(k kind, flags byte, numbers []int64, texts ...string) []byte {
	b := append(make([]byte, headerSize, 512), version, flags)
	for _, n := range numbers {
		b = binary.AppendVarint(b, n)
	}
	for _, text := range texts {
		b = append(binary.AppendVarint(b, int64(len(text))), text...)
	}
	appendHeader(b[:0], k, len(b)-headerSize)
	return b
}

func parseFrame(b []byte, numbers []int64, texts ...*string) (flags byte, err error) {
	if len(b) < 2 || b[0] != version {
		return 0, errMalformed
	}
	flags, b = b[1], b[2:]
	for i := range len(numbers) + len(texts) {
		n, size := binary.Varint(b)
		if size <= 0 {
			return 0, errMalformed
		}
		switch b = b[size:]; {
		case i < len(numbers):
			numbers[i] = n
		case n < 0 || n > int64(len(b)):
			return 0, errMalformed
		default:
			*texts[i-len(numbers)], b = string(b[:n]), b[n:]
		}
	}
	return flags, nil
}

func bits(on ...bool) (flags byte) {
	for i, set := range on {
		if set {
			flags |= 1 << i
		}
	}
	return flags
}

func (r *Request) encode() []byte {
	head := r.HTTP.Method + " " + r.HTTP.Target + " HTTP/1.0\r\n" + string(r.HTTP.Fields.Block())
	return frame(requestFrame, byte(r.Flags), []int64{int64(r.Stamp)}, r.Source, r.Version, head)
}

func parseRequest(payload []byte) (r Request, err error) {
	var (
		stamp [1]int64
		head  string
	)
	flags, err := parseFrame(payload, stamp[:], &r.Source, &r.Version, &head)
	r.Flags, r.Stamp = Flags(flags), uint64(stamp[0])
	if err != nil || r.HTTP.Parse(head) != nil {
		return Request{}, errMalformed
	}
	return r, nil
}

func (h *Head) encode() []byte {
	texts := []string{string(h.Source.AsSlice()), string(h.Block)}
	if h.Reason != "" {
		texts = append(texts, h.Reason)
	}
	return frame(headFrame, bits(h.FromOrigin, h.Offline, h.Unsure, h.Vetted, h.Shared, h.Reason != ""),
		[]int64{int64(h.Status), h.Length, h.Age.Milliseconds()}, texts...)
}

func parseHead(payload []byte) (Head, error) {
	const hasReason = 32
	var (
		numbers               [3]int64
		source, block, reason string
	)
	flags, err := parseFrame(payload, numbers[:], &source, &block)
	if flags&hasReason != 0 {
		_, err = parseFrame(payload, numbers[:], &source, &block, &reason)
	}
	status, length, age := numbers[0], numbers[1], numbers[2]
	if err != nil || status < 200 || status > 999 || length < message.Unknown || age < 0 || age > 1<<42 ||
		!message.Block(block).Valid() || !httpguts.ValidHeaderFieldValue(reason) {
		return Head{}, errMalformed
	}
	addr, _ := netip.AddrFromSlice([]byte(source))
	return Head{
		Head: message.Head{Status: int(status), Reason: reason, Length: length, Block: message.Block(block)},
		Age:  time.Duration(age) * time.Millisecond, Source: addr,
		FromOrigin: flags&1 != 0, Offline: flags&2 != 0, Unsure: flags&4 != 0, Vetted: flags&8 != 0, Shared: flags&16 != 0,
	}, nil
}

package rfc9111

import (
	"encoding/binary"
	"net/netip"
	"time"

	"meshcache/proxy/internal/clock"
	"meshcache/proxy/internal/message"
)

// A Record is a stored head with all that a hit needs already worked out.
type Record struct {
	Status   int
	Block    message.Block
	Source   netip.Addr
	Received clock.Stamp
	Lifetime time.Duration

	initialAge, whileRevalidating, ifError time.Duration
	flags                                  flags
}

type flags uint8

const (
	neverStale flags = 1 << iota
	sharedWithAuthorised
	resumable
	// The next two bits are the Audience.
)

func (f *flags) set(flag flags, on bool) {
	if on {
		*f |= flag
	}
}

// Resumable reports whether parts of the body that were fetched at different
// times can be known to belong together.
func (r *Record) Resumable() bool { return r.flags&resumable != 0 }

// SetResumable is for a file that is known never to change.
func (r *Record) SetResumable() { r.flags |= resumable }

// Expire makes the record stale.
func (r *Record) Expire() { r.Lifetime, r.whileRevalidating = 0, 0 }

// Answers reports whether the record may be used for a request at all.
func (r *Record) Answers(request message.Fields) bool {
	return r.flags&sharedWithAuthorised != 0 || !request.Has("Authorization")
}

// The encoding is part of the store's format; docs/store.md has the layout.
const (
	recordVersion = 1
	recordPrefix  = 4 + 7*8 + 16
)

// Encode returns the record as the store keeps it.
func (r *Record) Encode() string {
	b := make([]byte, 0, recordPrefix+len(r.Block))
	b = binary.BigEndian.AppendUint16(append(b, recordVersion, byte(r.flags)), uint16(r.Status))
	for _, n := range [...]int64{
		int64(r.Received.Boot), int64(r.Received.Uptime), r.Received.Date,
		int64(r.initialAge), int64(r.Lifetime), int64(r.whileRevalidating), int64(r.ifError),
	} {
		b = binary.BigEndian.AppendUint64(b, uint64(n))
	}
	source := r.Source.As16()
	return string(append(append(b, source[:]...), r.Block...))
}

// Decode reverses Encode without allocating.
func Decode(meta string) (Record, bool) {
	if len(meta) < recordPrefix || meta[0] != recordVersion {
		return Record{}, false
	}
	var b [recordPrefix]byte
	copy(b[:], meta)
	number := func(i int) int64 { return int64(binary.BigEndian.Uint64(b[4+8*i:])) }
	return Record{
		flags: flags(b[1]), Status: int(binary.BigEndian.Uint16(b[2:])),
		Received:   clock.Stamp{Boot: uint64(number(0)), Uptime: time.Duration(number(1)), Date: number(2)},
		initialAge: time.Duration(number(3)), Lifetime: time.Duration(number(4)),
		whileRevalidating: time.Duration(number(5)), ifError: time.Duration(number(6)),
		Source: netip.AddrFrom16([16]byte(b[recordPrefix-16:])).Unmap(),
		Block:  message.Block(meta[recordPrefix:]),
	}, true
}

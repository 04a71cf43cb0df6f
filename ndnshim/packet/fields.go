package packet

import (
	"math"
	"time"

	"meshcache/ndnshim/internal/tlv"
)

// Fields are what the strategies tell the next hop. They travel in one link
// field, outside any signature, that other NDN software ignores.
type Fields struct {
	RI    time.Duration // Interest: how often the edge is asked for this category
	Age   time.Duration // Data: time spent in content stores
	Flags Flags
	Hops  uint8 // links crossed between agents
	V     uint8 // Interest: hops from its receiver to the nearest copy behind it
}

// Flags are the yes-or-no Fields. A bit never changes its meaning.
type Flags uint16

// Flags of an Interest.
const (
	Returned Flags = 1 << iota // an Update-Interest: nobody answers it
	Trail                      // a Cache-Interest: it follows crumbs downstream
	Direct                     // follow no crumb: one has already wasted time
	Explain                    // from an application: send Hops and Hit with the Data
)

// Flags of Data.
const (
	Hit     Flags = 1 << (8 + iota) // it came from a content store
	Keep                            // the receiver is to hold the copy
	Cached                          // an aggregation router above holds it
	Evicted                         // nobody asked: a copy moves toward the server
)

// Has reports whether the flag is set.
func (f Fields) Has(flag Flags) bool { return f.Flags&flag != 0 }

const (
	fieldFlags = 1 + iota
	fieldHops
	fieldV
	fieldRI
	fieldAge
)

// parseFields skips what it does not know, so that fields can be added.
func parseFields(b []byte) (f Fields, err error) {
	for len(b) > 0 && err == nil {
		var e tlv.Element
		if e, b, err = tlv.Cut(b); err != nil {
			break
		}
		var n uint64
		switch e.Type {
		case fieldFlags:
			n, err = e.Number()
			f.Flags = Flags(n)
		case fieldHops:
			n, err = e.Number()
			f.Hops = uint8(min(n, math.MaxUint8))
		case fieldV:
			n, err = e.Number()
			f.V = uint8(min(n, math.MaxUint8))
		case fieldRI:
			f.RI, err = e.Duration(time.Microsecond)
		case fieldAge:
			f.Age, err = e.Duration(time.Millisecond)
		}
	}
	return f, err
}

func (f Fields) append(b []byte) []byte {
	for typ, v := range [...]uint64{
		fieldFlags: uint64(f.Flags),
		fieldHops:  uint64(f.Hops),
		fieldV:     uint64(f.V),
		fieldRI:    uint64(f.RI.Microseconds()),
		fieldAge:   uint64(f.Age.Milliseconds()),
	} {
		if v != 0 {
			b = tlv.AppendNumber(b, uint32(typ), v)
		}
	}
	return b
}

package cachestore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"

	"meshcache/counters"
)

// maxRecordSize is what a damaged length can make a lookup allocate. It allows
// for every variant with the longest head, or a body of half a million slices.
const maxRecordSize = 8 << 20

var errBadRecord = errors.New("a record does not match its checksum")

type storedEntry struct {
	name    string
	objects []*Object
	account account
}

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

func appendText[T string | []byte](b []byte, text T) []byte {
	return append(appendNumbers(b, uint64(len(text))), text...)
}

func appendChecksum(b []byte) []byte {
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

// encodeRecord returns nil if the entry has nothing to save. It writes into
// room if that is large enough.
func encodeRecord(e *entry, room []byte) (b []byte) {
	for _, o := range e.objects {
		if !o.has((*slice).recordable) {
			continue
		}
		if b == nil {
			b = appendText(room[:0], e.name)
		}
		b = appendText(appendText(b, o.variant), o.meta)
		b = appendNumbers(b, o.generation, uint64(o.size))
		for _, s := range o.slices {
			if s.recordable() {
				b = appendText(appendNumbers(b, uint64(s.number)+1, uint64(s.sum)), s.inline)
			}
		}
		b = appendNumbers(b, 0)
	}
	if b == nil {
		return nil
	}
	return appendChecksum(b)
}

// decodeRecord copies what it keeps, since record is only bbolt's mapping.
func decodeRecord(record []byte) (storedEntry, error) {
	d := newDecoder(record)
	stored := storedEntry{name: string(d.text())}
	for len(d.rest) > 0 {
		o := &Object{variant: string(d.text()), meta: string(d.text())}
		o.generation, o.size = d.number(math.MaxUint64), int64(d.number(maxObjectSize))
		for next := uint64(0); ; {
			number := d.number(uint64(o.size+SliceSize-1) / SliceSize)
			if number == 0 {
				break
			}
			s := &slice{number: uint32(number - 1), sum: uint32(d.number(math.MaxUint32)), state: done}
			s.length = int32(min(o.size-s.start(), SliceSize))
			s.inline = bytes.Clone(d.text())
			if len(s.inline) == 0 {
				s.inline, s.charged = nil, int32(roundToBlock(int64(s.length)))
			}
			if number <= next || s.inline != nil && int64(len(s.inline)) != o.size {
				d.fail()
			}
			next = number
			o.slices, o.fileBytes = append(o.slices, s), o.fileBytes+int64(s.charged)
		}
		stored.objects = append(stored.objects, o)
	}
	if d.bad {
		return storedEntry{}, errBadRecord
	}
	return stored, nil
}

// peekRecord reads only the start of a record, and so cannot check it.
func peekRecord(id uint64, record []byte) Listing {
	d := decoder{rest: record}
	l := Listing{id: id, Name: string(d.text())}
	d.text()
	l.Meta = string(d.text())
	d.number(math.MaxUint64)
	l.Size = int64(d.number(maxObjectSize))
	return l
}

func encodeUsage(u counters.Usage) []byte {
	return appendChecksum(appendNumbers(nil,
		uint64(u.Local), uint64(u.External), uint64(u.Size), u.Last, u.Inflation, uint64(math.Float32bits(u.Heat))))
}

// decodeUsage returns zero for damaged counters, which ranks the entry low.
func decodeUsage(row []byte) counters.Usage {
	d := newDecoder(row)
	u := counters.Usage{
		Local: uint32(d.number(math.MaxUint32)), External: uint32(d.number(math.MaxUint32)),
		Size: int64(d.number(maxObjectSize)), Last: d.number(math.MaxInt64), Inflation: d.number(math.MaxInt64),
		Heat: math.Float32frombits(uint32(d.number(uint64(math.Float32bits(math.MaxFloat32))))),
	}
	if d.bad {
		return counters.Usage{}
	}
	return u
}

// A decoder yields zeros once anything is wrong.
type decoder struct {
	rest []byte
	bad  bool
}

func newDecoder(b []byte) decoder {
	n := len(b) - crc32.Size
	if n < 0 || binary.BigEndian.Uint32(b[n:]) != crc32.Checksum(b[:n], castagnoli) {
		return decoder{bad: true}
	}
	return decoder{rest: b[:n]}
}

func (d *decoder) fail() { d.rest, d.bad = nil, true }

func (d *decoder) number(most uint64) uint64 {
	value, n := binary.Uvarint(d.rest)
	if n <= 0 || value > most {
		d.fail()
		return 0
	}
	d.rest = d.rest[n:]
	return value
}

func (d *decoder) text() []byte {
	n := d.number(math.MaxInt32)
	if n > uint64(len(d.rest)) {
		d.fail()
		return nil
	}
	text := d.rest[:n]
	d.rest = d.rest[n:]
	return text
}

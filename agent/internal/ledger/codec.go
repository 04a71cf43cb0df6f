package ledger

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"strings"
	"time"

	"meshcache/agent/internal/api"
)

const (
	formatVersion = 1
	maxRecord     = 96 << 10
	// maxSeconds keeps every time of a sheet within what a Duration holds.
	maxSeconds = 1 << 31
)

var errDamaged = errors.New("a record of figures is damaged")

// A codec reads or writes, so that one function lays out a record for both.
// Numbers are varints. A later version may append to a record.
type codec struct {
	data    []byte
	reading bool
	// byAge gives a time as how long ago it was, which is right whatever two APs' clocks say.
	byAge bool
	bad   bool
}

func (c *codec) numbers(all ...*uint64) {
	for _, n := range all {
		if !c.reading {
			c.data = binary.AppendUvarint(c.data, *n)
		} else if value, size := binary.Uvarint(c.data); size > 0 {
			*n, c.data = value, c.data[size:]
		} else {
			c.bad = true
		}
	}
}

// length returns n when it writes, and zero for a length that is past the limit.
func (c *codec) length(n, limit int) int {
	length := uint64(min(n, limit))
	c.numbers(&length)
	if c.reading && length > uint64(min(limit, len(c.data))) {
		c.bad, length = true, 0
	}
	return int(length)
}

func (c *codec) text(s *string, limit int) {
	n := c.length(len(*s), limit)
	if c.reading {
		*s, c.data = strings.ToValidUTF8(string(c.data[:n]), "?"), c.data[n:]
	} else {
		c.data = append(c.data, (*s)[:n]...)
	}
}

func (c *codec) moment(t *time.Time) {
	now := time.Now()
	age := now.Sub(*t)
	milliseconds := uint64(max(now.Add(-age).UnixMilli(), 0))
	if c.byAge {
		milliseconds = uint64(max(age.Milliseconds(), 0))
	}
	c.numbers(&milliseconds)
	switch milliseconds = min(milliseconds, 2000*maxSeconds); {
	case !c.reading:
	case c.byAge:
		*t = now.Add(-time.Duration(milliseconds) * time.Millisecond)
	default:
		*t = time.UnixMilli(int64(milliseconds))
	}
}

func (c *codec) stretch(start, length *uint64) {
	c.numbers(start, length)
	c.bad = c.bad || *start > maxSeconds || *length > maxSeconds || *length == 0
}

func list[T any](c *codec, items *[]T, limit int, item func(*T)) {
	n := c.length(len(*items), limit)
	if c.reading && n > 0 {
		*items = make([]T, n)
	}
	for i := range n {
		item(&(*items)[i])
	}
}

func (e *event) code(c *codec) {
	c.numbers(&e.stamp)
	c.text(&e.name, maxName)
}

func (s *sheet) code(c *codec) {
	c.numbers(&s.run, &s.version, &s.opened, &s.machine)
	c.text(&s.name, maxName)
	c.moment(&s.began)
	c.numbers(counts(&s.totals)...)
	var reached uint64
	inOrder := func(start, length *uint64) {
		c.stretch(start, length)
		c.bad, reached = c.bad || *start < reached, *start+*length
	}
	list(c, &s.spans, maxSpans, func(sp *span) {
		inOrder(&sp.start, &sp.length)
		c.numbers(amounts(&sp.Point)...)
	})
	reached = 0
	list(c, &s.outages, maxOutages, func(o *outage) {
		inOrder(&o.start, &o.length)
		c.numbers(&o.requests, &o.stale, &o.bytes)
	})
	demand := func(d *api.Demand) {
		c.text(&d.Name, maxURL)
		c.numbers(&d.Requests, &d.Bytes, &d.Cached)
	}
	list(c, &s.categories, maxCategories, demand)
	list(c, &s.wanted, maxWanted, demand)
}

// writeRecord writes a length and a CRC-32, of 4 bytes each, then the version and the fields.
func writeRecord(w io.Writer, byAge bool, fields func(*codec)) error {
	c := codec{data: append(make([]byte, 8), formatVersion), byAge: byAge}
	fields(&c)
	binary.BigEndian.PutUint32(c.data, uint32(len(c.data)-8))
	binary.BigEndian.PutUint32(c.data[4:], crc32.ChecksumIEEE(c.data[8:]))
	_, err := w.Write(c.data)
	return err
}

func readRecord(r io.Reader, byAge bool, fields func(*codec)) error {
	var head [8]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return err
	}
	size := binary.BigEndian.Uint32(head[:])
	if size == 0 || size > maxRecord {
		return errDamaged
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(r, data); err != nil {
		return err
	}
	if crc32.ChecksumIEEE(data) != binary.BigEndian.Uint32(head[4:]) || data[0] < formatVersion {
		return errDamaged
	}
	c := codec{data: data[1:], reading: true, byAge: byAge}
	if fields(&c); c.bad {
		return errDamaged
	}
	return nil
}

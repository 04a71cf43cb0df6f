// Package trace reads and makes sequences of requests.
package trace

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"meshcache/lab/internal/input"
)

// MaxRequests bounds the memory that a trace takes.
const MaxRequests = 100_000_000

// A Trace is a sequence of requests for objects, which are numbered from 0.
type Trace struct {
	Requests []int32
	Sizes    []int64 // of each object: the largest seen, and at least 1
	Sized    bool    // whether the sizes are real
	Format   string
	Headless bool // CSV whose columns were taken to be key and size
	LeftOut  LeftOut
}

// Formats are what [Parse] reads. All but be32, the big-endian 32-bit keys of
// cache2k's traces, are told from the content.
var Formats = []string{"auto", "keys", "csv", "log", "be32"}

// The columns of a CSV trace.
var (
	keyColumn  = input.Column{"key", "url", "uri", "object", "objectid", "objid", "path", "id", "name"}
	sizeColumn = input.Column{"size", "bytes", "sizebytes", "objectsize", "objsize", "length", "contentlength"}
)

type builder struct {
	Trace
	keys input.Names
}

func (b *builder) add(key string, size int64) error {
	if len(b.Requests) == MaxRequests {
		return fmt.Errorf("more than %d requests; replay a part", MaxRequests)
	}
	object := b.keys.Number(key)
	if int(object) == len(b.Sizes) {
		b.Sizes = append(b.Sizes, 1)
	}
	b.Requests, b.Sizes[object] = append(b.Requests, object), max(b.Sizes[object], size)
	return nil
}

// Parse reads a trace in one of the [Formats].
func Parse(r io.Reader, format string) (*Trace, error) {
	if !slices.Contains(Formats, format) {
		return nil, fmt.Errorf("%q is not a format; use one of %s", format, strings.Join(Formats, ", "))
	}
	b := builder{Trace: Trace{Format: format}}
	var err error
	if format == "be32" {
		err = b.readBinary(bufio.NewReader(r))
	} else {
		err = b.readText(input.NewLines(r))
	}
	switch {
	case errors.Is(err, input.ErrBinary):
		return nil, fmt.Errorf("%w; for 32-bit keys use -format be32", err)
	case err != nil:
		return nil, err
	case len(b.Requests) == 0:
		return nil, errors.New("there are no requests (of a log, only GETs with status 200 count)")
	}
	trace := b.Trace // without the keys
	return &trace, nil
}

func (b *builder) readBinary(r io.Reader) error {
	for key := make([]byte, 4); ; {
		if _, err := io.ReadFull(r, key); err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
		if err := b.add(strconv.FormatUint(uint64(binary.BigEndian.Uint32(key)), 36), 1); err != nil {
			return err
		}
	}
}

func (b *builder) readText(lines *input.Lines) (err error) {
	auto := b.Format == "auto"
	if b.Format == "log" || auto && IsLog(lines) {
		b.Format, b.Sized = "log", true
		b.LeftOut, err = ReadLog(lines, func(d Download) error { return b.add(d.URL, d.Size) })
		return err
	}
	if b.Format == "csv" || auto && delimited(lines.Peek(100)) {
		layout, ok := lines.Header(1, keyColumn, sizeColumn)
		b.Headless = !ok
		if b.Headless {
			layout, ok = lines.Bare(2)
		}
		if !ok {
			return lines.Refuse(`add a header that names the columns "key" and "size", or use -format keys if each line is one key`)
		}
		return b.readCSV(lines, layout)
	}
	if auto {
		if layout, ok := lines.Header(2, keyColumn, sizeColumn); ok {
			return b.readCSV(lines, layout)
		}
	}
	b.Format = "keys"
	return lines.Each(func(line string) error { return b.add(strings.TrimSpace(line), 1) })
}

// delimited reports whether most lines have several fields, one of them a
// number. Keys may hold commas too, but seldom so regularly.
func delimited(lines []string) bool {
	for _, separator := range "\t;," {
		rows := 0
		for _, line := range lines {
			fields := input.Split(line, separator)
			if len(fields) > 1 && slices.ContainsFunc(fields, input.Numeric) {
				rows++
			}
		}
		if rows > 0 && 2*rows >= len(lines) {
			return true
		}
	}
	return false
}

func (b *builder) readCSV(lines *input.Lines, layout input.Layout) error {
	b.Format, b.Sized = "csv", layout.Has(1)
	return lines.Rows(layout, func(fields []string) (err error) {
		var size int64
		if b.Sized {
			if size, err = input.Size(fields[1]); err != nil {
				return fmt.Errorf("%w (if each line is one key, use -format keys)", err)
			}
		}
		return b.add(fields[0], size)
	})
}

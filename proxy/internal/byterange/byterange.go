// Package byterange reads and writes Range and Content-Range (RFC 9110, 14).
package byterange

import (
	"fmt"
	"strconv"
	"strings"

	"meshcache/proxy/internal/message"
)

const (
	// MaxRanges is the most ranges that are read from a request, less one.
	MaxRanges = 1000
	// open is the end of a range that runs to the end of the body.
	open = -1
	// maxOffset leaves room to round an offset up.
	maxOffset = 1 << 62
)

// A Span is the bytes from From up to, but not including, To.
type Span struct{ From, To int64 }

// Len returns the number of bytes.
func (s Span) Len() int64 { return s.To - s.From }

// ContentRange returns the field value for this part of a body.
func (s Span) ContentRange(size int64) string {
	return fmt.Sprintf("bytes %d-%d/%d", s.From, s.To-1, size)
}

// A Range is what a client asks for, before the size is known. To may be
// open. With Suffix set it is the last To bytes.
type Range struct {
	From, To int64
	Suffix   bool
}

// Parse reads a Range field. It returns nil for one that must be ignored.
func Parse(field string) (ranges []Range) {
	unit, list, _ := strings.Cut(field, "=")
	if !strings.EqualFold(unit, "bytes") {
		return nil
	}
	for member := range message.Members(list) {
		first, last, found := strings.Cut(member, "-")
		from, fromOK := number(first)
		to, toOK := number(last)
		switch {
		case first == "" && toOK:
			ranges = append(ranges, Range{To: to, Suffix: true})
		case found && fromOK && last == "":
			ranges = append(ranges, Range{From: from, To: open})
		case fromOK && toOK && from <= to:
			ranges = append(ranges, Range{From: from, To: to + 1})
		default:
			return nil
		}
		if len(ranges) > MaxRanges {
			break
		}
	}
	return ranges
}

func number(digits string) (int64, bool) {
	if digits == "" || strings.Trim(digits, "0123456789") != "" {
		return 0, false
	}
	n, _ := strconv.ParseInt(digits, 10, 64) // saturates
	return min(n, maxOffset), true
}

// String returns the Range field that asks for r alone.
func (r Range) String() string {
	switch {
	case r.Suffix:
		return fmt.Sprintf("bytes=-%d", r.To)
	case r.To == open:
		return fmt.Sprintf("bytes=%d-", r.From)
	}
	return fmt.Sprintf("bytes=%d-%d", r.From, r.To-1)
}

// Widen returns a range that holds every whole slice that r touches.
func (r Range) Widen(slice int64) Range {
	if r.Suffix {
		return Range{To: r.To + slice, Suffix: true}
	}
	r.From -= r.From % slice
	if r.To != open {
		r.To += (slice - r.To%slice) % slice
	}
	return r
}

// Slack returns how many bytes Widen adds, in a body of any size.
func (r Range) Slack(slice int64) int64 {
	wide := r.Widen(slice)
	return r.From - wide.From + wide.To - r.To
}

// Len returns the most bytes that r can stand for, or zero if it has no end.
func (r Range) Len() int64 { return max(r.To-r.From, 0) }

// Resolve returns the satisfiable ranges of a body, in the order asked. If
// they add up to more than the body, it returns the body once instead.
func Resolve(ranges []Range, size int64) (spans []Span) {
	var total int64
	for _, r := range ranges {
		s := Span{r.From, size}
		if r.Suffix {
			s.From = max(size-r.To, 0)
		} else if r.To != open {
			s.To = min(r.To, size)
		}
		if s.From >= s.To {
			continue
		}
		total += s.Len()
		if total > size {
			return []Span{{0, size}}
		}
		spans = append(spans, s)
	}
	return spans
}

// ParseContentRange reads the field of a 206 whose body has a known size.
func ParseContentRange(field string) (s Span, size int64, ok bool) {
	rest, isBytes := strings.CutPrefix(strings.ToLower(field), "bytes ")
	span, total, _ := strings.Cut(rest, "/")
	first, last, _ := strings.Cut(span, "-")
	from, fromOK := number(first)
	to, toOK := number(last)
	size, sizeOK := number(total)
	if !isBytes || !fromOK || !toOK || !sizeOK || from > to || to >= size {
		return Span{}, 0, false
	}
	return Span{from, to + 1}, size, true
}

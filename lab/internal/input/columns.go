package input

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// A Column lists the headings that it may have, in order of preference, in
// lower case and without spaces or punctuation.
type Column []string

// A Layout says where the wanted columns of a delimited file are.
type Layout struct {
	separator rune
	positions []int // -1 for an optional column that is absent
	header    []string
}

// Separators are tried in this order. A space stands for any run of blanks.
const Separators = "\t;, "

// Split cuts a line into trimmed fields, which may be quoted as in CSV. Empty
// fields at the end are dropped.
func Split(line string, separator rune) (fields []string) {
	var field []byte
	quoted := false
	for i := 0; i <= len(line); i++ {
		switch {
		case i == len(line), !quoted && (rune(line[i]) == separator || separator == ' ' && line[i] == '\t'):
			if len(field) > 0 || separator != ' ' {
				fields = append(fields, strings.TrimSpace(string(field)))
			}
			field = field[:0]
		case quoted && strings.HasPrefix(line[i:], `""`):
			field = append(field, '"')
			i++
		case line[i] == '"' && (quoted || strings.TrimSpace(string(field)) == ""):
			quoted = !quoted
		default:
			field = append(field, line[i])
		}
	}
	for len(fields) > 0 && fields[len(fields)-1] == "" {
		fields = fields[:len(fields)-1]
	}
	return fields
}

// Numeric reports whether a field starts with a digit.
func Numeric(field string) bool { return field != "" && field[0] >= '0' && field[0] <= '9' }

func heading(field string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, field)
}

// Header looks in the first lines for one that names the first required of the
// columns. If there is one, it and any title above it are consumed.
func (l *Lines) Header(required int, columns ...Column) (Layout, bool) {
	for i, line := range l.Peek(10) {
		for _, separator := range Separators {
			layout := Layout{separator: separator, header: Split(line, separator)}
			for _, column := range columns {
				layout.positions = append(layout.positions, column.find(layout.header))
			}
			if len(layout.header) > 1 && !slices.Contains(layout.positions[:required], -1) && !slices.ContainsFunc(layout.header, Numeric) {
				l.skip(i + 1)
				return layout, true
			}
		}
	}
	return Layout{}, false
}

func (c Column) find(header []string) int {
	for _, name := range c {
		if i := slices.IndexFunc(header, func(field string) bool { return heading(field) == name }); i >= 0 {
			return i
		}
	}
	return -1
}

// Bare is the layout of a file of n columns, in order and without a header. It
// fails unless the first line has that many.
func (l *Lines) Bare(n int) (Layout, bool) {
	ahead := l.Peek(100)
	first := slices.IndexFunc(ahead, func(line string) bool { return !comment(line) })
	for _, separator := range Separators {
		if first >= 0 && len(Split(ahead[first], separator)) == n {
			layout := Layout{separator: separator}
			for i := range n {
				layout.positions = append(layout.positions, i)
			}
			return layout, true
		}
	}
	return Layout{}, false
}

// Has reports whether the file has an optional column.
func (l Layout) Has(column int) bool { return l.positions[column] >= 0 }

// comment needs the space, since a key or a spreadsheet's error may start with #.
func comment(line string) bool { return line == "#" || strings.HasPrefix(line, "# ") }

// Rows calls use with the wanted fields of each line. It skips comments and
// repeats of the header.
func (l *Lines) Rows(layout Layout, use func(fields []string) error) error {
	wanted := make([]string, len(layout.positions))
	return l.Each(func(line string) error {
		fields := Split(line, layout.separator)
		if comment(line) || len(fields) == 0 || slices.Equal(fields, layout.header) {
			return nil
		}
		if columns := max(len(layout.header), slices.Max(layout.positions)+1); len(fields) > columns {
			return fmt.Errorf("%d fields where %d are expected; quote any that holds %q", len(fields), columns, layout.separator)
		}
		for i, position := range layout.positions {
			if position >= len(fields) || position >= 0 && fields[position] == "" {
				return fmt.Errorf("field %d is missing", position+1)
			} else if position >= 0 {
				wanted[i] = fields[position]
			}
		}
		return use(wanted)
	})
}

// Refuse returns the error that stopped reading, if any, or else one with this reason.
func (l *Lines) Refuse(reason string) error {
	if len(l.Peek(1)) == 0 && l.err == nil {
		return errors.New("the file is empty")
	} else if l.err != nil {
		return l.err
	}
	return errors.New(reason)
}

package urllist

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
)

const (
	maxLine    = 256 << 10
	separators = "\t;,|"
)

// A table is what the lines so far have shown of a list. A URL may hold a
// comma or a semicolon, so those divide cells only once there is a sign of it.
type table struct {
	separator byte // zero for a plain list
	declared  bool // by a line like "sep=;"
	begun     bool // past the titles and the header
	quoted    bool // inside a cell that goes on over several lines
}

func readRows(text io.Reader, yield func(Entry) bool) error {
	var t table
	lines, number := bufio.NewScanner(text), 0
	lines.Buffer(nil, maxLine)
	lines.Split(splitLines)
	for lines.Scan() && lines.Err() == nil { // after an error, the last line is cut short
		if number++; bytes.IndexByte(lines.Bytes(), 0) >= 0 {
			return fmt.Errorf("line %d holds a NUL byte; save the list as UTF-8 text", number)
		}
		for _, url := range t.row(trim(lines.Text())) {
			t.begun = true
			if !yield(newEntry(number, url)) {
				return nil
			}
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d is over 256 KiB, so this is no list of URLs", number+1)
	}
	return lines.Err()
}

// splitLines takes LF, CRLF and a lone CR for line ends.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, _ error) {
	switch end := bytes.IndexAny(data, "\r\n"); {
	case end >= 0 && bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	case end >= 0 && (data[end] == '\n' || end+1 < len(data) || atEOF):
		return end + 1, data[:end], nil
	case atEOF && len(data) > 0:
		return len(data), data, nil
	}
	return 0, nil, nil
}

// row returns the URLs of a line, and whatever else in it seems meant as one.
func (t *table) row(line string) (urls []string) {
	if !t.quoted {
		if line == "" || isComment(line) {
			return nil
		}
		t.learn(line)
	}
	for _, cell := range t.cells(line) {
		urls = append(urls, urlsIn(cell)...)
	}
	if text := strings.Trim(line, separators+`" `); urls == nil && t.separator == 0 && text != "" && (t.begun || isFileName(text)) {
		return []string{line}
	}
	return urls
}

// isComment is false where # heads a column of numbers, or is part of one.
func isComment(line string) bool {
	rest := strings.TrimLeft(line[1:], "0123456789")
	return line[0] == '#' && (rest == "" || !strings.Contains(separators, rest[:1]))
}

// learn finds the separator: in the last line before the URLs, or else next to one.
func (t *table) learn(line string) {
	first := urlStart(line, 0)
	switch declared, found := strings.CutPrefix(strings.Trim(line, `"`), "sep="); {
	case t.declared:
	case found && len(declared) == 1:
		t.separator, t.declared = declared[0], true
	case first < 0 && !t.begun:
		t.separator = commonestSeparator(line)
	case first >= 0 && (t.separator == 0 || !t.begun && strings.IndexByte(line, t.separator) < 0):
		t.separator = separatorBeside(line, first)
	}
}

func commonestSeparator(line string) (separator byte) {
	var unquoted strings.Builder
	for i, part := range strings.Split(line, `"`) {
		if i%2 == 0 {
			unquoted.WriteString(part)
		}
	}
	most := 0
	for _, c := range []byte(separators) {
		if n := strings.Count(unquoted.String(), string(c)); n > most {
			separator, most = c, n
		}
	}
	return separator
}

// separatorBeside looks before each URL and after a quoted one, but not into a
// query, which may list URLs of its own.
func separatorBeside(line string, first int) byte {
	for at := first; at >= 0 && !strings.Contains(line[first:at], "?"); at = urlStart(line, at+1) {
		if before := strings.TrimRight(line[:at], `" `); before != "" && strings.Contains(separators, before[len(before)-1:]) {
			return before[len(before)-1]
		}
	}
	if _, after, _ := strings.Cut(line[first:], `"`); after != "" && strings.Contains(separators, after[:1]) {
		return after[0]
	}
	return 0
}

// cells splits a line as CSV, forgiving a quote in the middle of a cell.
func (t *table) cells(line string) (cells []string) {
	var cell []byte
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case t.quoted && strings.HasPrefix(line[i:], `""`):
			cell, i = append(cell, c), i+1
		case c == '"' && (t.quoted || len(cell) == 0):
			t.quoted = !t.quoted
		case !t.quoted && (c == t.separator || c == '\t'):
			cells, cell = append(cells, string(cell)), cell[:0]
		case c != ' ' || len(cell) > 0:
			cell = append(cell, c)
		}
	}
	t.quoted = t.quoted && t.separator != 0
	return append(cells, string(cell))
}

// urlStart returns the index of the first http:// or https:// from an offset on, or -1.
func urlStart(text string, from int) int {
	for at := from; ; at++ {
		next := strings.Index(text[at:], "://")
		if next < 0 {
			return -1
		}
		at += next
		for _, scheme := range []string{"http", "https"} {
			if start := at - len(scheme); start >= from && strings.EqualFold(text[start:at], scheme) {
				return start
			}
		}
	}
}

// urlsIn returns the URLs of a cell. Spaces belong to a URL unless it stands in
// a sentence.
func urlsIn(cell string) (urls []string) {
	if cell, _, _ = strings.Cut(trim(cell), " #"); urlStart(cell, 0) < 0 && lacksScheme(cell) {
		return []string{cell}
	}
	for start := urlStart(cell, 0); start >= 0; start = urlStart(cell, 0) {
		end := urlStart(cell, start+1)
		for end > 0 && cell[end-1] != ' ' { // one inside another is part of its query
			end = urlStart(cell, end+1)
		}
		url := cell[start:]
		if end > 0 {
			url = strings.TrimRight(cell[start:end], separators+" ")
		}
		if before := cell[:start]; strings.ContainsFunc(before, unicode.IsLetter) || strings.HasSuffix(before, "<") {
			url = strings.TrimRight(strings.FieldsFunc(url, func(r rune) bool { return strings.ContainsRune(`" >`, r) })[0], ".,;)")
		}
		url, _, _ = strings.Cut(url, "#")
		if urls = append(urls, strings.TrimRight(trim(url), "“”")); end < 0 {
			break
		}
		cell = cell[end:]
	}
	return urls
}

// lacksScheme is true of what would be a URL with the right start. That is
// reported, where other cells are passed over.
func lacksScheme(cell string) bool {
	host, _, hasPath := strings.Cut(cell, "/")
	return !strings.Contains(host, " ") && (hasPath && isFileName(host) || strings.HasPrefix(host, "www.") ||
		hasPath && strings.HasSuffix(host, ":") || hasPath && host == "" && isFileName(cell))
}

// isFileName is true of one word that ends in a dot and two or more letters.
func isFileName(text string) bool {
	dot := strings.LastIndexByte(text, '.')
	return dot > 0 && len(text)-dot > 2 && !strings.Contains(text, " ") && unicode.IsLetter(rune(text[dot+1]))
}

package input

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxLine = 1 << 20

// ErrBinary means that a file is not text.
var ErrBinary = errors.New("this is not text (or it is UTF-16 without a byte-order mark; save it as UTF-8)")

// Lines reads the lines that are not blank, with their edges trimmed.
type Lines struct {
	scanner *bufio.Scanner
	scanned int
	ahead   []string
	numbers []int // of ahead
	ended   bool
	err     error
}

// NewLines decodes r as its byte-order mark says. Without one, bytes stay as they are.
func NewLines(r io.Reader) *Lines {
	scanner := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	scanner.Buffer(nil, maxLine)
	scanner.Split(splitLines)
	return &Lines{scanner: scanner}
}

func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	switch {
	case end < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case end < 0, data[end] == '\r' && end+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}

// Peek returns up to n of the coming lines.
func (l *Lines) Peek(n int) []string {
	for len(l.ahead) < n && l.err == nil && !l.ended {
		l.scanned++
		l.ended = !l.scanner.Scan()
		if l.ended {
			l.err = l.scanner.Err()
			if errors.Is(l.err, bufio.ErrTooLong) {
				l.err = fmt.Errorf("line %d is longer than %d bytes", l.scanned, maxLine)
			}
			break
		}
		// Files that were joined have marks in the middle.
		line := strings.Trim(l.scanner.Text(), " \u00a0\ufeff\x1a")
		if strings.ContainsRune(line, 0) {
			l.err = fmt.Errorf("line %d: %w", l.scanned, ErrBinary)
		} else if strings.Trim(line, " \t,;") != "" {
			l.ahead, l.numbers = append(l.ahead, line), append(l.numbers, l.scanned)
		}
	}
	return l.ahead[:min(n, len(l.ahead))]
}

func (l *Lines) skip(n int) { l.ahead, l.numbers = l.ahead[n:], l.numbers[n:] }

// Each calls use for every remaining line, and adds the line's number to its error.
func (l *Lines) Each(use func(line string) error) error {
	const batch = 256
	for len(l.Peek(batch)) > 0 && l.err == nil {
		for i, line := range l.ahead {
			if err := use(line); err != nil {
				return fmt.Errorf("line %d: %w", l.numbers[i], err)
			}
		}
		l.ahead, l.numbers = l.ahead[:0], l.numbers[:0]
	}
	return l.err
}

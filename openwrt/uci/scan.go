package uci

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode/utf16"
)

// Decode undoes what editors do to any text file: byte-order marks, UTF-16 and
// foreign line ends.
func Decode(file []byte) (string, error) {
	text := string(file)
	switch {
	case bytes.HasPrefix(file, []byte{0xff, 0xfe}):
		text = fromUTF16(file, binary.LittleEndian)
	case bytes.HasPrefix(file, []byte{0xfe, 0xff}):
		text = fromUTF16(file, binary.BigEndian)
	}
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimPrefix(text, "\ufeff"))
	if before, _, found := strings.Cut(text, "\x00"); found {
		return "", errorAt(1+strings.Count(before, "\n"), "the file holds a NUL byte; save it as UTF-8 text")
	}
	return text, nil
}

func fromUTF16(file []byte, order binary.ByteOrder) string {
	units := make([]uint16, len(file)/2)
	for i := range units {
		units[i] = order.Uint16(file[2*i:])
	}
	return string(utf16.Decode(units))
}

// A scanner splits text into statements of unquoted words.
type scanner struct {
	rest string
	line int
}

const blanks = " \t\v\f"

func (s *scanner) take() byte {
	c := s.rest[0]
	s.rest = s.rest[1:]
	if c == '\n' {
		s.line++
	}
	return c
}

// statement reads up to and including the next unquoted newline or semicolon.
func (s *scanner) statement() ([]Value, error) {
	var words []Value
	for {
		s.rest = strings.TrimLeft(s.rest, blanks)
		switch {
		case s.rest == "":
			return words, nil
		case s.rest[0] == '\n' || s.rest[0] == ';':
			s.take()
			return words, nil
		case strings.HasPrefix(s.rest, "\\\n"):
			s.take()
			s.take()
		case s.rest[0] == '#':
			comment, _, _ := strings.Cut(s.rest, "\n")
			s.rest = s.rest[len(comment):]
		default:
			// A quote left open swallows lines up to the next one. Blame the
			// line where it began, not the stray words after it.
			if last := len(words) - 1; last >= 2 && strings.Contains(words[last].Text, "\n") {
				return nil, errorAt(words[last].Line, "the quote is not closed on this line")
			}
			word, err := s.word()
			if err != nil {
				return nil, err
			}
			words = append(words, word)
		}
	}
}

// word joins adjacent bare and quoted pieces.
func (s *scanner) word() (Value, error) {
	var (
		text      strings.Builder
		quote     byte
		startLine = s.line
	)
	for s.rest != "" && (quote != 0 || strings.IndexByte(blanks+"\n;#", s.rest[0]) < 0) {
		switch c := s.take(); {
		case c == quote:
			quote = 0
		case quote == 0 && (c == '\'' || c == '"'):
			quote = c
		case c == '\\' && quote != '\'':
			if s.rest == "" {
				break
			}
			if escaped := s.take(); escaped != '\n' {
				text.WriteByte(escaped)
			}
		default:
			text.WriteByte(c)
		}
	}
	if quote != 0 {
		return Value{}, errorAt(startLine, "the %c quote is never closed", quote)
	}
	return Value{Text: text.String(), Line: startLine}, nil
}

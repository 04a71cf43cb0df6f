package refs

import (
	"errors"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A scanner has what the lexers of CSS and JavaScript share. Past the end of
// the text it reads NUL bytes.
type scanner struct {
	text    io.ByteScanner
	failure error
	token   []byte // of which no more is kept than a URL could need
}

func (s *scanner) ended() bool { return s.failure != nil }

func (s *scanner) err() error {
	if errors.Is(s.failure, io.EOF) {
		return nil
	}
	return s.failure
}

func (s *scanner) take() (c byte) {
	if !s.ended() {
		c, s.failure = s.text.ReadByte()
	}
	return c
}

func (s *scanner) peek() byte {
	c := s.take()
	if !s.ended() {
		_ = s.text.UnreadByte()
	}
	return c
}

// accept takes the next byte if it is c.
func (s *scanner) accept(c byte) bool { return s.peek() == c && s.take() == c }

func (s *scanner) keep(c byte) {
	if len(s.token) <= MaxURL {
		s.token = append(s.token, c)
	}
}

// flush returns what has been kept.
func (s *scanner) flush() string {
	token := string(s.token)
	s.token = s.token[:0]
	return token
}

// keepHex keeps the character that up to n hexadecimal digits name.
func (s *scanner) keepHex(n int) {
	var digits []byte
	for len(digits) < n && isHex(s.peek()) {
		digits = append(digits, s.take())
	}
	code, _ := strconv.ParseUint(string(digits), 16, 24)
	for _, c := range utf8.AppendRune(nil, rune(code)) {
		s.keep(c)
	}
}

// skipComment follows a "/*".
func (s *scanner) skipComment() {
	for !s.ended() {
		if s.take() == '*' && s.accept('/') {
			return
		}
	}
}

func isHex(c byte) bool   { return strings.IndexByte("0123456789abcdefABCDEF", c) >= 0 }
func isSpace(c byte) bool { return c == ' ' || '\t' <= c && c <= '\r' }

func isWord(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '_' || c == '$' || c >= utf8.RuneSelf
}

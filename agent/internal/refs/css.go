package refs

import (
	"io"
	"strings"
)

type cssScanner struct{ scanner }

// css finds url(), @import, and the plain strings of an image-set().
func (f *finder) css(text io.ByteScanner) error {
	var (
		s        = cssScanner{scanner{text: text}}
		previous string // the word before this token
		keyword  string // of the at-rule under way
		depth    int    // of parentheses
		setDepth = -1   // directly inside an image-set
	)
	for c := s.take(); !s.ended() && !f.stopped; c = s.take() {
		word := ""
		switch {
		case isSpace(c):
			continue
		case c == '/' && s.accept('*'):
			s.skipComment()
			continue
		case c == '"' || c == '\'':
			if value := s.until(c); previous == "@import" || depth == setDepth {
				f.add(value, Need)
			}
		case c == '(' && previous == "url":
			if url := s.url(); keyword != "@namespace" && keyword != "@supports" {
				f.add(url, Need)
			}
		case c == '(':
			if depth++; strings.HasSuffix(previous, "image-set") {
				setDepth = depth
			}
		case c == ')':
			if depth--; depth < setDepth {
				setDepth = -1
			}
		case c == ';' || c == '{':
			keyword, depth, setDepth = "", 0, -1
		case c == '\\':
			s.take()
		case isWord(c) || c == '@' || c == '-':
			for s.keep(c); isWord(s.peek()) || s.peek() == '-'; {
				s.keep(s.take())
			}
			if word = strings.ToLower(s.flush()); c == '@' {
				keyword = word
			}
		}
		previous = word
	}
	return s.err()
}

// url follows a "url(", and takes the closing parenthesis too.
func (s *cssScanner) url() string {
	for isSpace(s.peek()) {
		s.take()
	}
	if quote := s.peek(); quote == '"' || quote == '\'' {
		defer s.until(')')
		return s.until(s.take())
	}
	return s.until(')')
}

// until returns the text up to a delimiter or the end of the line, unescaped.
func (s *cssScanner) until(end byte) string {
	for c := s.take(); c != end && (c != '\n' || end == ')') && !s.ended(); c = s.take() {
		switch {
		case c != '\\':
			s.keep(c)
		case isHex(s.peek()):
			s.keepHex(6)
			s.accept(' ')
		case !s.accept('\n'):
			s.keep(s.take())
		}
	}
	return s.flush()
}

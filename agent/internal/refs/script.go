package refs

import (
	"io"
	"slices"
	"strings"
)

// maxTemplates bounds template literals inside each other.
const maxTemplates = 64

// Tokens that stand for their whole kind.
const (
	literalToken = `"`
	regexpToken  = "/./"
)

// beforeRegexp are the words after which a slash cannot divide.
var beforeRegexp = []string{"return", "typeof", "case", "in", "of", "void", "delete", "throw", "else", "do", "yield", "await"}

type scriptScanner struct {
	scanner
	recent    [3]string // tokens, the newest first
	templates []int     // for each ${ that is open, the braces open inside it
}

// script finds imports whose specifier is a literal, and guesses at literals
// that look like files, which is how bundlers leave images and styles.
func (f *finder) script(text io.ByteScanner) error {
	s := scriptScanner{scanner: scanner{text: text}}
	for c := s.take(); !s.ended() && !f.stopped; c = s.take() {
		token, last := string(rune(c)), len(s.templates)-1
		switch {
		case isSpace(c):
			continue
		case c == '/' && s.accept('*'):
			s.skipComment()
			continue
		case c == '/' && s.accept('/'):
			s.skipLine()
			continue
		case c == '/' && s.expectsOperand():
			s.skipRegexp()
			token = regexpToken
		case c == '"' || c == '\'' || c == '`':
			token = "{"
			if value, whole := s.literal(c); whole {
				f.literal(value, s.recent, s.peek() == '+')
				token = literalToken
			}
		case c == '{' && last >= 0:
			s.templates[last]++
		case c == '}' && last >= 0 && s.templates[last] > 0:
			s.templates[last]--
		case c == '}' && last >= 0:
			s.templates, token = s.templates[:last], "{"
			if _, closed := s.literal('`'); closed {
				token = literalToken
			}
		case isWord(c):
			for s.keep(c); isWord(s.peek()); {
				s.keep(s.take())
			}
			token = s.flush()
		}
		s.recent = [...]string{token, s.recent[0], s.recent[1]}
	}
	return s.err()
}

// expectsOperand goes by the last token alone. Where that misleads, a regular
// expression or a string ends with its line, and so does the mistake.
func (s *scriptScanner) expectsOperand() bool {
	switch last := s.recent[0]; {
	case last == "":
		return true
	case isWord(last[0]):
		return slices.Contains(beforeRegexp, last) && s.recent[1] != "."
	case last == "+" || last == "-":
		return s.recent[1] != last
	default:
		return last != ")" && last != "]" && last != literalToken && last != regexpToken
	}
}

func (s *scriptScanner) skipLine() {
	for !s.ended() && !s.accept('\n') {
		s.take()
	}
}

func (s *scriptScanner) skipRegexp() {
	inClass := false
	for c := s.take(); (c != '/' || inClass) && c != '\n' && !s.ended(); c = s.take() {
		switch c {
		case '\\':
			s.take()
		case '[', ']':
			inClass = c == '['
		}
	}
}

// literal reads a string, or a template up to its end or its next substitution.
func (s *scriptScanner) literal(quote byte) (value string, closed bool) {
	for c := s.take(); c != quote && (c != '\n' || quote == '`') && !s.ended(); c = s.take() {
		switch {
		case c == '$' && quote == '`' && len(s.templates) < maxTemplates && s.accept('{'):
			s.templates = append(s.templates, 0)
			return s.flush(), false
		case c != '\\':
			s.keep(c)
		case s.accept('x'):
			s.keepHex(2)
		case s.accept('u'):
			s.keepHex(4)
		default:
			s.keep(s.take())
		}
	}
	return s.flush(), true
}

// literal judges a string by the tokens before it. One that is continued is
// only the start of a name.
func (f *finder) literal(value string, before [3]string, continued bool) {
	called := ""
	if before[0] == "(" {
		called = before[1]
	}
	switch {
	case continued || before[0] == "+":
	case before[0] == "from" || before[0] == "import" || called == "import" && before[2] != ".":
		if isPath(value) { // and not a bare name, which is left to the import map
			f.add(value, Need)
		}
	case called == "importScripts":
		f.add(value, Need)
	case called == "URL" || strings.HasPrefix(value, "./") || strings.HasPrefix(value, "../"):
		f.guess(value, f.base)
	case strings.Contains(value, "/") || called == "Worker" || called == "register" || called == "fetch":
		// It is relative to a page, and the top of the site is the likeliest.
		root, _ := Resolve(f.base, "/")
		f.guess(value, root)
	}
}

func isPath(specifier string) bool {
	return slices.ContainsFunc([]string{"/", "./", "../", "http://", "https://"}, func(start string) bool { return strings.HasPrefix(specifier, start) })
}

// guess adds text that is named like a file of a site.
func (f *finder) guess(text, base string) {
	extension := Extension(text)
	named := IsMedia(text) && extension != ".ts" || formatOfExtension[extension] != Opaque || extension == ".json" || extension == ".vtt"
	if !named || len(text) == len(extension) || strings.ContainsAny(text, " \t\n<>{}*\"'") {
		return
	}
	if url, ok := Resolve(base, text); ok {
		f.add(url, Guess)
	}
}

// Package urllist reads lists of URLs as people save them: plain text, a
// spreadsheet's CSV, or a sitemap. It holds one line in memory at a time.
package urllist

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"meshcache/agent/internal/refs"
)

const (
	// MaxSize is that of the largest list, in bytes, compressed or not.
	MaxSize = 16 << 20

	maxURL   = 32 << 10
	maxShown = 200 // of an entry that is no URL
)

var (
	errTooLarge  = errors.New("a list may be 16 MiB at most; split it")
	errFormatted = errors.New("this is a spreadsheet or a formatted document; save it as CSV or plain text")

	gzipMark = []byte("\x1f\x8b")
)

// An Entry is one URL of a list, or something that should have been one.
type Entry struct {
	Line    int
	URL     string // as a browser would send it
	Problem string // if not "", URL is the text as written
	Mapped  bool   // it is from a sitemap
	Nested  bool   // it is a further sitemap, in an index
}

// Read yields the entries of a list of any kind, until yield returns false.
func Read(r io.Reader, yield func(Entry) bool) error {
	text, err := decode(r)
	if err != nil {
		return err
	}
	if start, _ := text.Peek(refs.SniffSize); !isMarkup(start) {
		return readRows(text, yield)
	}
	return refs.ReadSitemap(text, func(l refs.Location) bool {
		url, _, _ := strings.Cut(trim(l.URL), "#")
		e := newEntry(l.Line, url)
		e.Mapped, e.Nested = true, l.Sitemap
		return yield(e)
	})
}

// Resembles reports whether a file that starts so is a list, rather than
// something that one would list. Servers give lists all sorts of types.
func Resembles(url, contentType string, start []byte) bool {
	text, err := decode(bytes.NewReader(start))
	if err != nil {
		return false
	}
	start, _ = text.Peek(refs.SniffSize)
	switch format := refs.Identify(url, contentType, start); {
	case isMarkup(start):
		return format == refs.Sitemap
	case format != refs.Opaque && format != refs.HTML, bytes.IndexByte(start, 0) >= 0:
		return false
	}
	mediaType := refs.MediaType(contentType)
	return urlStart(string(start), 0) >= 0 && !refs.IsMedia(url) && !strings.Contains(mediaType, "json") && mediaType != "text/calendar"
}

func isMarkup(start []byte) bool {
	text := trim(string(start))
	return strings.HasPrefix(text, "<") && urlStart(text, 0) != 1
}

// decode returns a file's text in UTF-8, without a byte order mark.
func decode(r io.Reader) (*bufio.Reader, error) {
	file := bufio.NewReader(&limited{r, MaxSize})
	if start, _ := file.Peek(len(gzipMark)); bytes.Equal(start, gzipMark) {
		inflated, err := gzip.NewReader(file)
		if err != nil {
			return nil, err
		}
		file = bufio.NewReader(&limited{inflated, MaxSize})
	}
	start, _ := file.Peek(8)
	for _, mark := range []string{"PK\x03\x04", "\xd0\xcf\x11\xe0", `{\rtf`, "%PDF-"} {
		if bytes.HasPrefix(start, []byte(mark)) {
			return nil, errFormatted
		}
	}
	return bufio.NewReaderSize(transform.NewReader(file, utf.BOMOverride(transform.Nop)), refs.SniffSize), nil
}

// limited fails where an io.LimitedReader would pretend that the list had ended.
type limited struct {
	io.Reader
	left int
}

func (l *limited) Read(p []byte) (int, error) {
	n, err := l.Reader.Read(p)
	l.left -= n
	if l.left < 0 {
		return 0, errTooLarge
	}
	return n, err
}

func trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == '\x1a' })
}

// Parse reads one URL as it was typed.
func Parse(text string) Entry {
	url, _, _ := strings.Cut(text, "#")
	return newEntry(0, trim(url))
}

func newEntry(line int, text string) Entry {
	scheme, rest, _ := strings.Cut(text, "://")
	e := Entry{Line: line, URL: text[:min(len(text), maxShown)]}
	switch scheme = strings.ToLower(scheme); {
	case scheme != "http" && scheme != "https" || refs.Host(text) == "":
		e.Problem = "it is not a URL; start it with http:// or https://"
	case !utf8.ValidString(text):
		e.Problem = "it is not UTF-8; save the list as UTF-8"
	case len(refs.AsSent(text)) > maxURL:
		e.Problem = "the URL is too long"
	default:
		e.URL = refs.AsSent(scheme + "://" + rest)
	}
	return e
}

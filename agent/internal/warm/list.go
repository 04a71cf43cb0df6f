// Package warm fills caches ahead of an event, from a list of URLs.
package warm

import (
	"bytes"
	"compress/gzip"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"meshcache/openwrt/uci"
)

const maxListSize = 16 << 20

// An Entry is one URL of a list, or a line that should have been one.
type Entry struct {
	Line    int
	URL     string // as a browser would send it
	Problem string // if not "", URL is the line as written
	sitemap bool   // URL is a further list
}

// parse reads a list of either kind, compressed or not.
func parse(r io.Reader) ([]Entry, error) {
	file, err := readAll(r)
	if err == nil && bytes.HasPrefix(file, []byte("\x1f\x8b")) {
		if r, err = gzip.NewReader(bytes.NewReader(file)); err == nil {
			file, err = readAll(r)
		}
	}
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(file, []byte("PK\x03\x04")) || bytes.HasPrefix(file, []byte(`{\rtf`)) {
		return nil, errors.New("this is a spreadsheet or a formatted document; save it as CSV or plain text")
	}
	text, err := uci.Decode(file)
	if err != nil {
		return nil, err
	}
	if strings.HasPrefix(trim(text), "<") {
		return parseSitemap(text)
	}
	return parseLines(text), nil
}

func readAll(r io.Reader) ([]byte, error) {
	file, err := io.ReadAll(io.LimitReader(r, maxListSize+1))
	if err == nil && len(file) > maxListSize {
		err = errors.New("a list may be 16 MiB at most; split it")
	}
	return file, err
}

func trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == '\x1a' })
}

func parseLines(text string) (entries []Entry) {
	separator, number := '\t', 0 // a URL may hold a comma, unless a header shows columns
	for line := range strings.Lines(text) {
		number++
		switch line = trim(line); {
		case strings.Trim(line, ",;\"\t ") == "" || line[0] == '#':
		case len(entries) == 0 && isHeading(line):
			if at := strings.IndexAny(line, ",;"); at >= 0 {
				separator = rune(line[at])
			}
		default:
			entries = append(entries, newEntry(number, urlCell(line, separator)))
		}
	}
	return entries
}

// isHeading is false for what could be a URL without its scheme, so that one
// is reported and not skipped.
func isHeading(line string) bool {
	word, _, _ := strings.Cut(line, " ")
	return !strings.Contains(line, "://") && !strings.ContainsAny(strings.TrimSuffix(word, "."), "./")
}

func urlCell(line string, separator rune) string {
	cells := csv.NewReader(strings.NewReader(line))
	cells.Comma, cells.LazyQuotes, cells.TrimLeadingSpace = separator, true, separator != '\t'
	if row, err := cells.Read(); err == nil {
		line = row[max(slices.IndexFunc(row, func(cell string) bool { return strings.Contains(cell, "://") }), 0)]
	}
	line, _, _ = strings.Cut(line, "#") // a comment or a fragment
	return strings.Trim(trim(line), "“”")
}

func newEntry(line int, text string) Entry {
	scheme, rest, _ := strings.Cut(text, "://")
	host, _, _ := strings.Cut(rest, "/")
	e := Entry{Line: line, URL: text}
	switch scheme = strings.ToLower(scheme); {
	case scheme != "http" && scheme != "https" || host == "":
		e.Problem = "it is not a URL; start it with http:// or https://"
	case !utf8.ValidString(text):
		e.Problem = "it is not UTF-8; save the list as UTF-8"
	case strings.Contains(rest, " http://") || strings.Contains(rest, " https://"):
		e.Problem = "it holds two URLs; give each its own line"
	default:
		e.URL = AsSent(scheme + "://" + rest)
	}
	return e
}

// AsSent escapes what an address bar shows plainly, as a browser does, and so
// gives the URL that its requests are stored under.
func AsSent(url string) string {
	_, target, _ := strings.Cut(url, "://")
	target = strings.TrimLeftFunc(target, func(r rune) bool { return r != '/' && r != '?' })
	var b strings.Builder
	b.WriteString(url[:len(url)-len(target)])
	special := "\"<>`{}"
	for _, c := range []byte(target) {
		if c == '?' {
			special = `"<>'`
		}
		if c <= ' ' || c > '~' || strings.IndexByte(special, c) >= 0 {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}

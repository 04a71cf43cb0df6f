package rfc9111

import (
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"meshcache/proxy/internal/message"
)

// The limits on a guessed lifetime. The brief one still lets a crowd share a fetch.
const (
	longGuess  = 24 * time.Hour
	briefGuess = 2 * time.Second
)

var (
	scriptExtensions = []string{".action", ".ashx", ".asp", ".aspx", ".cfm", ".cgi", ".do", ".jsf", ".jsp", ".php", ".pl", ".py"}
	// A package manager holds these to a hash in an index, and gives up if it differs.
	packageExtensions = []string{".apk", ".ddeb", ".deb", ".ipk", ".rpm", ".udeb"}
	fontExtensions    = []string{".eot", ".otf", ".ttf", ".woff", ".woff2"}
)

// Extension returns that of the file which a path with a query names, in lower case.
func Extension(target string) string {
	bare, _, _ := strings.Cut(target, "?")
	return strings.ToLower(path.Ext(bare))
}

// NamesFile reports whether a path with a query looks like that of a static file.
func NamesFile(target string) bool {
	extension := Extension(target)
	return extension != "" && !slices.Contains(scriptExtensions, extension)
}

// IsFile reports whether a response is as a web server sends a file from its disk.
func IsFile(target string, response message.Fields) bool {
	return NamesFile(target) && response.Has("ETag") && response.Has("Last-Modified")
}

// MediaType returns a response's Content-Type in lower case, without parameters.
func MediaType(response message.Fields) string {
	kind, _, _ := strings.Cut(response.First("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(kind))
}

// guessLimit is long only where a former version would do no harm. Pages, data,
// playlists, code and downloads change in place, and must match what refers to them.
func guessLimit(target string, status int, response message.Fields) time.Duration {
	kind, extension := MediaType(response), Extension(target)
	family, _, _ := strings.Cut(kind, "/")
	switch {
	case status != http.StatusOK || strings.Contains(kind, "mpegurl") || kind == "audio/x-scpls":
	case slices.Contains(packageExtensions, extension):
		return 0
	case family == "image", family == "audio", family == "video", family == "font", slices.Contains(fontExtensions, extension):
		return longGuess
	case (kind == "text/css" || strings.HasSuffix(kind, "javascript") || kind == "application/wasm") && versioned(target):
		return longGuess
	}
	return briefGuess
}

// versioned reports whether a file's URL is of the kind that changes with it:
// it has a query, or a hash in its name, as bundlers write them.
func versioned(target string) bool {
	const hashLength = 8
	bare, query, _ := strings.Cut(target, "?")
	words := strings.FieldsFunc(path.Base(bare), func(c rune) bool { return c == '.' || c == '-' })
	return query != "" || len(words) > 2 && slices.ContainsFunc(words[1:], func(word string) bool {
		return len(word) >= hashLength && strings.ContainsAny(word, "0123456789")
	})
}

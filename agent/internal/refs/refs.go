// Package refs finds what a document refers to: the files that a browser or a
// player would fetch for it, and the pages that it links to. Documents are read
// as streams, and nothing in them is run.
package refs

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"path"
	"strings"
)

// A Role is what a document wants of a URL.
type Role uint8

// The roles.
const (
	Need  Role = iota // it is loaded with the document
	Link              // a visitor may go there
	Guess             // it may be loaded, or may not exist
)

// A Ref is one reference.
type Ref struct {
	URL    string // absolute, as a browser would send it
	Role   Role
	Format Format // what the document takes it for, where its type may not tell
}

// A Format is a kind of document that can hold references.
type Format uint8

// The formats.
const (
	Opaque Format = iota
	HTML
	CSS
	Script
	Manifest
	HLS
	DASH
	Sitemap
)

// SniffSize is how much of a document [Identify] can use.
const SniffSize = 4 << 10

var (
	formatOfType = map[string]Format{
		"text/html": HTML, "application/xhtml+xml": HTML, "image/svg+xml": HTML, "text/css": CSS,
		"text/javascript": Script, "application/javascript": Script, "application/x-javascript": Script,
		"application/manifest+json": Manifest, "application/dash+xml": DASH,
	}
	formatOfExtension = map[string]Format{
		".html": HTML, ".htm": HTML, ".svg": HTML, ".css": CSS, ".js": Script, ".mjs": Script, ".webmanifest": Manifest,
		".m3u8": HLS, ".mpd": DASH,
	}
)

// Identify tells a document's format. Playlists and sitemaps are served under
// all sorts of types, so they are known by how they start.
func Identify(url, contentType string, start []byte) Format {
	start = bytes.TrimLeft(start, "\ufeff \t\r\n")
	if bytes.HasPrefix(start, []byte("#EXTM3U")) {
		return HLS
	}
	switch root := rootElement(start); {
	case root == "mpd":
		return DASH
	case root == "urlset" || root == "sitemapindex":
		return Sitemap
	case root == "html" && contentType == "":
		return HTML
	}
	switch mediaType := MediaType(contentType); mediaType {
	case "", "text/plain", "application/octet-stream", "application/json":
		return formatOfExtension[Extension(url)]
	default:
		return formatOfType[mediaType]
	}
}

// MediaType returns a Content-Type in lower case, without its parameters.
func MediaType(contentType string) string {
	mediaType, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(mediaType))
}

// Extension returns that of a URL's path, in lower case and with its dot.
func Extension(url string) string {
	url, _, _ = strings.Cut(url, "?")
	return strings.ToLower(path.Ext(url))
}

// IsMedia reports whether a URL is named like a file that refers to no others.
func IsMedia(url string) bool {
	const media = ".png.jpg.jpeg.gif.webp.avif.ico.woff.woff2.ttf.otf.mp4.m4s.m4a.m4v.ts.aac.mp3.ogg.opus.webm.mov.pdf.zip.wasm.glb."
	extension := Extension(url)
	return len(extension) > 1 && strings.Contains(media, extension+".")
}

// ErrLive is returned with the references of a stream that is still growing.
var ErrLive = errors.New("it is a live stream")

// A finder resolves references and hands them on.
type finder struct {
	base    string
	yield   func(Ref) bool
	stopped bool // yield wants no more
}

func (f *finder) add(reference string, role Role) { f.addAs(reference, role, Opaque) }

func (f *finder) addAs(reference string, role Role, format Format) {
	if reference = strings.TrimSpace(reference); reference == "" || reference[0] == '#' || f.stopped {
		return
	}
	if url, ok := Resolve(f.base, reference); ok {
		f.stopped = !f.yield(Ref{url, role, format})
	}
}

// Find yields the references of the document at a URL, repeats included, until
// yield returns false. An error says why some may have been missed.
func Find(format Format, url string, body io.Reader, yield func(Ref) bool) error {
	f, text := &finder{base: url, yield: yield}, bufio.NewReader(body)
	if mark, _ := text.Peek(3); string(mark) == "\ufeff" {
		_, _ = text.Discard(len(mark))
	}
	switch format {
	case HTML:
		return f.html(text)
	case CSS:
		return f.css(text)
	case Script:
		return f.script(text)
	case Manifest:
		return f.manifest(text)
	case HLS:
		return f.hls(text)
	case DASH:
		return f.dash(text)
	case Sitemap:
		return ReadSitemap(text, func(l Location) bool {
			f.add(l.URL, Link)
			return !f.stopped
		})
	}
	return nil
}

//go:build system

package transparent

import (
	"compress/gzip"
	"fmt"
	"strings"
)

// Most odd responses ask to be stored, so that a second visit shows what was.
const (
	lifetime = "Cache-Control: max-age=3600\r\n"
	ok       = "HTTP/1.1 200 OK\r\n" + lifetime
	unstored = "HTTP/1.1 200 OK\r\nCache-Control: no-store\r\n"
	chunked  = "Transfer-Encoding: chunked\r\n"

	hello       = "hello, world"
	helloLength = "Content-Length: 12\r\n"
	helloChunks = "7\r\nhello, \r\n5\r\nworld\r\n0\r\n\r\n"
)

// large is 300 kB, no two stretches of which are alike.
var large = numbered("%09d\n", 30_000)

func numbered(format string, count int) string {
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, format, i)
	}
	return text.String()
}

// sized ends a head with the length of a body, and adds the body.
func sized(head, body string) string {
	return fmt.Sprintf("%sContent-Length: %d\r\n\r\n%s", head, len(body), body)
}

func inOneChunk(body string) string { return fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(body), body) }

func gzipped(text string) string {
	var packed strings.Builder
	w := gzip.NewWriter(&packed)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return packed.String()
}

// withStatus is an ordinary response but for its first line.
func withStatus(line string) server { return says(sized(line+"\r\n"+lifetime, hello)) }

// withLines is an ordinary response but for some lines of its head.
func withLines(lines string) server { return says(sized(ok+lines+"\r\n", hello)) }

// redirect sends the client on to a description of its next request.
func redirect(location string) server {
	return says(sized("HTTP/1.1 302 Found\r\nLocation: "+location+"\r\n", ""))
}

var responses = []row{
	{name: "ordinary", serve: says(sized(ok+"Content-Type: text/plain\r\n", large))},

	// Status lines.
	{name: "no-reason", serve: withStatus("HTTP/1.1 200")},
	{name: "empty-reason", serve: withStatus("HTTP/1.1 200 ")},
	{name: "latin1-reason", serve: withStatus("HTTP/1.1 200 Tr\xe8s bien")},
	{name: "reason-joined-to-status", serve: withStatus("HTTP/1.1 200OK")},
	{name: "spaces-in-status-line", serve: withStatus("HTTP/1.1   200   OK")},
	{name: "lower-case-protocol", serve: withStatus("http/1.1 200 ok")},
	{name: "version-1-2", serve: withStatus("HTTP/1.2 200 OK")},
	{name: "version-2-0", serve: withStatus("HTTP/2.0 200 OK")},
	{name: "no-version", serve: saysAndCloses(sized("HTTP 200 OK\r\n"+lifetime, hello))},
	{name: "no-status", serve: withStatus("HTTP/1.1")},
	{name: "status-299", serve: withStatus("HTTP/1.1 299 Fine")},
	{name: "status-999", serve: withStatus("HTTP/1.1 999 Request denied")},
	{name: "status-with-a-fraction", serve: withStatus("HTTP/1.1 404.3 Not Found")},
	{name: "own-error-page", serve: withStatus("HTTP/1.1 503 Back soon")},
	{name: "blank-line-first", serve: saysAndCloses(sized("\r\n"+ok, hello))},
	{name: "byte-order-mark-first", serve: saysAndCloses(sized("\ufeff"+ok, hello))},
	{name: "http-0-9", serve: saysAndCloses("<html>" + hello + "</html>\n")},
	{name: "http-0-9-with-no-line-end", serve: saysAndCloses("21.5 degrees")},
	{name: "icy", serve: saysAndCloses("ICY 200 OK\r\nicy-name: Radio Expo\r\ncontent-type: audio/mpeg\r\n\r\n" + large)},
	{name: "own-reason", serve: says(sized("HTTP/1.1 403 Badge expired\r\n", hello)), raw: reading("http/")},
	{name: "own-reason-with-a-lifetime", serve: withStatus("HTTP/1.1 200 Document follows"), raw: reading("http/")},

	// Lines of the head.
	{name: "line-with-no-colon", serve: withLines("Content-Disposition = x")},
	{name: "second-status-line", serve: withLines("HTTP/1.1 200 OK")},
	{name: "space-in-name", serve: withLines("Last Modified: today")},
	{name: "space-before-colon", serve: withLines("Content-Type : text/plain")},
	{name: "no-space-after-colon", serve: withLines("Content-Type:text/plain")},
	{name: "empty-name", serve: withLines(": nothing")},
	{name: "empty-value", serve: withLines("X-Empty:")},
	{name: "brackets-in-name", serve: withLines("X-Item[0]: a")},
	{name: "utf8-in-name", serve: withLines("X-Größe: 1")},
	{name: "utf8-in-value", serve: withLines(`Content-Disposition: inline; filename="Größe.txt"`)},
	{name: "control-byte-in-value", serve: withLines("X-Id: a\x01b\x7f")},
	{name: "nul-in-value", serve: withLines("X-Id: a\x00b"), raw: listening},
	{name: "cr-in-value", serve: withLines("X-Id: a\rb")},
	{name: "folded-line", serve: withLines("X-Policy: one;\r\n\ttwo;\r\n  three")},
	{name: "first-line-indented", serve: withStatus("HTTP/1.1 200 OK\r\n X-Server: camera")},
	{name: "bare-lf", serve: says("HTTP/1.1 200 OK\nCache-Control: max-age=3600\nContent-Length: 12\n\n" + hello)},
	{name: "mixed-line-ends", serve: says(ok + "Content-Length: 12\n\r\n" + hello)},
	{name: "doubled-cr", serve: withLines("X-Script: print\r")},
	{name: "no-fields", serve: saysAndCloses("HTTP/1.0 200 OK\r\n\r\n" + hello)},
	{name: "head-never-ended", serve: saysAndCloses(ok)},
	{name: "head-in-pieces", serve: dribbles("HT", "TP/1.1 2", "00 OK\r", "\n"+lifetime+helloLength+"\r", "\n", hello)},
	{name: "one-line-of-90-kb", serve: withLines("X-Policy: " + strings.Repeat("a", 90_000))},
	{name: "head-of-200-kb", serve: withLines(numbered("X-Debug-%d: "+strings.Repeat("a", 1000)+"\r\n", 200) + "X-Last: 1")},
	{name: "1500-lines", serve: withLines(numbered("X-%d: a\r\n", 1500) + "X-Last: 1")},
	{name: "two-types", serve: withLines("Content-Type: text/plain\r\nContent-Type: text/html")},
	{name: "nonsense-dates", serve: withLines("Date: yesterday\r\nExpires: -1\r\nLast-Modified: 0\r\nAge: old")},
	{name: "unquoted-etag", serve: withLines("ETag: 1f-5e")},
	{name: "unasked-upgrade", serve: withLines("Upgrade: h2,h2c\r\nConnection: Upgrade")},
	{name: "location-with-spaces", serve: redirect("/a folder/a file")},
	{name: "location-in-utf8", serve: redirect("/Größe?ü")},
	{name: "case-of-response-names", serve: withLines("ETag: \"1\"\r\nx-lower: 1\r\nX-UPPER: 2\r\nSID: uuid:1"), raw: reading("etag", "x-", "sid")},
	{name: "order-of-response-lines", serve: withLines("X-Z: 1\r\nX-A: 2\r\nX-Z: 3\r\nX-M: 4"), raw: reading("x-")},
	{
		name: "case-in-an-unstored-response", raw: reading("www-", "set-", "x-"),
		serve: says(sized("HTTP/1.1 401 Unauthorized\r\nx-z: 1\r\nWWW-Authenticate: Digest realm=\"a\"\r\nset-cookie: b=1\r\nSet-Cookie: a=2\r\n", hello)),
	},

	// Lengths.
	{name: "ended-by-close", serve: saysAndCloses(ok + "\r\n" + large)},
	{name: "http-1-0-kept-alive", serve: says(sized("HTTP/1.0 200 OK\r\nConnection: Keep-Alive\r\n"+lifetime, hello))},
	{name: "closed-unannounced", serve: saysAndCloses(sized(unstored, hello))},
	{name: "close-announced-and-not-done", serve: withLines("Connection: close")},
	{name: "length-repeated", serve: says(sized(ok+helloLength, hello))},
	{name: "length-listed", serve: saysAndCloses(ok + "Content-Length: 12, 12\r\n\r\n" + hello)},
	{name: "lengths-that-differ", serve: saysAndCloses(sized(ok+"Content-Length: 5\r\n", hello))},
	{name: "length-negative", serve: saysAndCloses(ok + "Content-Length: -1\r\n\r\n" + hello)},
	{name: "length-with-a-sign", serve: saysAndCloses(ok + "Content-Length: +12\r\n\r\n" + hello)},
	{name: "length-in-words", serve: saysAndCloses(ok + "Content-Length: 12 bytes\r\n\r\n" + hello)},
	{name: "length-empty", serve: saysAndCloses(ok + "Content-Length:\r\n\r\n" + hello)},
	{name: "length-overflowing", serve: saysAndCloses(ok + "Content-Length: 99999999999999999999\r\n\r\n" + hello)},
	{name: "length-padded", serve: says(ok + "content-length:   00012  \r\n\r\n" + hello)},
	{name: "line-end-after-body", serve: says(sized(unstored, hello) + "\r\n")},
	{name: "text-after-body", serve: says(sized(unstored, hello) + "<!-- made in 0.01 s -->")},
	{name: "response-after-body", serve: says(sized(unstored, hello) + sized(ok, "one that nobody asked for"))},

	// Codings.
	{name: "chunks", serve: says(ok + chunked + "\r\n" + helloChunks)},
	{name: "chunks-and-a-length", serve: says(ok + "Content-Length: 5\r\n" + chunked + "\r\n" + helloChunks)},
	{name: "chunked-in-capitals", serve: says(ok + "TRANSFER-ENCODING: Chunked\r\n\r\n" + helloChunks)},
	{name: "chunked-said-twice", serve: says(ok + chunked + chunked + "\r\n" + helloChunks)},
	{name: "chunked-in-http-1-0", serve: saysAndCloses("HTTP/1.0 200 OK\r\n" + lifetime + chunked + "\r\n" + helloChunks)},
	{name: "chunk-extensions", serve: says(ok + chunked + "\r\nc;a=1;b=\"x y\"\r\n" + hello + "\r\n0;last\r\n\r\n")},
	{name: "chunk-sizes-padded", serve: says(ok + chunked + "\r\n0000000C   \r\n" + hello + "\r\n000\r\n\r\n")},
	{name: "chunks-with-bare-lf", serve: says(ok + chunked + "\r\nc\n" + hello + "\n0\n\n")},
	{name: "chunks-of-one-byte", serve: says(ok + chunked + "\r\n" + strings.Repeat("1\r\na\r\n", 5000) + "0\r\n\r\n")},
	{name: "trailers", serve: says(ok + chunked + "Trailer: X-Sum\r\n\r\nc\r\n" + hello + "\r\n0\r\nX-Sum: 1\r\n\r\n")},
	{name: "malformed-trailer", serve: says(ok + chunked + "\r\nc\r\n" + hello + "\r\n0\r\nno colon\r\n\r\n")},
	{name: "identity-with-a-length", serve: saysAndCloses(sized(ok+"Transfer-Encoding: identity\r\n", hello))},
	{name: "identity-kept-alive", serve: withLines("Transfer-Encoding: identity"), chromium: "url"}, // curl waits for a close
	{name: "identity-until-close", serve: saysAndCloses(ok + "Transfer-Encoding: identity\r\n\r\n" + hello)},
	{name: "unknown-coding", serve: saysAndCloses(ok + "Transfer-Encoding: 8bit\r\n\r\n" + hello)},
	{name: "unknown-coding-with-a-length", serve: withLines("Transfer-Encoding: binary")},
	{name: "gzip-as-transfer-coding", serve: says(ok + "Transfer-Encoding: gzip, chunked\r\n\r\n" + inOneChunk(gzipped(hello)))},
	{name: "gzip-unasked", serve: says(sized(ok+"Content-Encoding: gzip\r\n", gzipped(large)))},
	{name: "charset-as-content-coding", serve: withLines("Content-Encoding: UTF-8")},

	// Responses that come early, or have no body.
	{name: "unasked-100", serve: withStatus("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK")},
	{name: "twelve-102s", serve: withStatus(strings.Repeat("HTTP/1.1 102 Processing\r\n\r\n", 12) + "HTTP/1.1 200 OK")},
	{name: "early-hints", serve: withStatus("HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\n\r\nHTTP/1.1 200 OK")},
	{name: "empty-body", serve: says(sized(ok, ""))},
	{name: "204-with-a-body", serve: withStatus("HTTP/1.1 204 No Content")},
	{name: "204-chunked", serve: says("HTTP/1.1 204 No Content\r\n" + chunked + "\r\n0\r\n\r\n")},
	{name: "205-with-a-body", serve: withStatus("HTTP/1.1 205 Reset Content")},
	{name: "unasked-206", serve: withStatus("HTTP/1.1 206 Partial Content\r\nETag: \"1\"\r\nContent-Range: bytes 0-11/12")},
	{name: "unasked-304-with-a-body", serve: withStatus("HTTP/1.1 304 Not Modified")},
	{name: "head-with-a-body", serve: says(sized(ok, hello)), raw: asking(head), curl: headWithCurl, chromium: "url, {method: 'HEAD'}"},
	{name: "head-chunked", serve: says(ok + chunked + "\r\n"), raw: asking(head, head), curl: headWithCurl, chromium: "url, {method: 'HEAD'}"},
}

var headWithCurl = []string{"--head", "--output", "/dev/null"}

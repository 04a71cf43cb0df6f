//go:build system

package transparent

import (
	"fmt"
	"strings"

	"meshcache/tests/internal/rig"
)

const (
	host = "Host: " + rig.WebName + "\r\n"

	getting = "GET {path} HTTP/1.1\r\n" + host
	posting = "POST {path} HTTP/1.1\r\n" + host
	get     = getting + "\r\n"
	head    = "HEAD {path} HTTP/1.1\r\n" + host + "\r\n"
)

// line is the script of a request that is ordinary but for its first line.
func line(first string) func(*wire) { return asking(first + "\r\n" + host + "\r\n") }

// lines is the script of a GET that is ordinary but for some lines of its head.
func lines(extra string) func(*wire) { return asking(getting + extra + "\r\n\r\n") }

// forHost is the script of a GET and a POST with this Host.
func forHost(name string) func(*wire) {
	rest := " {path} HTTP/1.1\r\nHost: " + name + "\r\n"
	return asking("GET"+rest+"\r\n", sized("POST"+rest, hello))
}

// elsewhere plays a script at an address that the AP does not have for the name.
func elsewhere(script func(*wire)) func(*wire) {
	return func(w *wire) {
		w.address = otherAddress
		script(w)
	}
}

// ranges names so many stretches of 100 bytes, 1,000 apart.
func ranges(count int) string {
	var each []string
	for i := range count {
		each = append(each, fmt.Sprint(i*1000, "-", i*1000+99))
	}
	return "Range: bytes=" + strings.Join(each, ",")
}

// coldAndWarm is the script of a GET with these lines, before and after one for the whole file.
func coldAndWarm(extra string) func(*wire) {
	request := getting + extra + "\r\n\r\n"
	return asking(request, get, request)
}

var requests = []row{
	{name: "ordinary-request"},
	{name: "brotli-offered", curl: []string{"-H", "Accept-Encoding: gzip, br, zstd"}},

	// First lines.
	{name: "http-1-0-request", raw: line("GET {path} HTTP/1.0"), curl: []string{"--http1.0"}},
	{name: "request-version-1-2", raw: line("GET {path} HTTP/1.2")},
	{name: "request-protocol-in-lower-case", raw: line("GET {path} http/1.1")},
	{name: "lower-case-method", raw: line("get {path} HTTP/1.1"), curl: []string{"-X", "get"}, chromium: "url, {method: 'patch', body: 'a'}"},
	{name: "unknown-method", raw: line("M-SEARCH {path} HTTP/1.1"), curl: []string{"-X", "PROPFIND", "-d", "<a/>"}, chromium: "url, {method: 'REPORT'}"},
	{name: "options-for-the-server", raw: line("OPTIONS * HTTP/1.1")},
	{name: "absolute-url", raw: line("GET http://" + rig.WebName + "{path} HTTP/1.1")},
	{name: "url-with-no-slash", raw: line("GET status.xml HTTP/1.1")},
	{name: "space-in-url", raw: line("GET {path}/a file.txt?q=a b HTTP/1.1")},
	{name: "utf8-in-url", raw: line("GET {path}/Größe?ü=\xe9 HTTP/1.1"), curl: []string{"{url}?ü"}},
	{name: "stray-percent", raw: line("GET {path}/100%?%zz%u00e9 HTTP/1.1"), curl: []string{"{url}/100%?%zz"}, chromium: "url + '/100%?%zz'"},
	{name: "unescaped-marks", raw: line(`GET {path}/[a]|^"\?{"b":<1>};c HTTP/1.1`), curl: []string{"-g", "{url}/[a]|?{b};c"}, chromium: "url + '/[a]?{b}|^;c'"},
	{name: "escapes-kept", raw: line("GET {path}/%7e%2F%41+? HTTP/1.1"), chromium: "url + '/%2f%2F+?'"},
	{name: "dots-and-slashes", raw: line("GET /{path}//a/../b/. HTTP/1.1"), curl: []string{"--path-as-is", "{url}//a/../b"}},
	{name: "fragment-in-url", raw: line("GET {path}#top HTTP/1.1")},
	{name: "url-of-70-kb", raw: line("GET {path}?" + strings.Repeat("a", 70_000) + " HTTP/1.1"), chromium: "url + '?' + 'a'.repeat(70000)"},
	{name: "spaces-in-request-line", raw: line("GET  {path}  HTTP/1.1 ")},
	{name: "blank-line-before-request", raw: line("\r\nGET {path} HTTP/1.1")},

	// Hosts and addresses.
	{name: "no-host", raw: asking("GET {path} HTTP/1.1\r\n\r\n"), curl: []string{"-H", "Host:"}},
	{name: "no-host-in-http-1-0", raw: asking("GET {path} HTTP/1.0\r\n\r\n")},
	{name: "empty-host", raw: forHost("")},
	{name: "host-twice", raw: lines("Host: " + rig.WebName)},
	{name: "host-in-capitals-with-port", raw: forHost("ORIGIN.Example:80")},
	{name: "host-with-final-dot", raw: forHost(rig.WebName + ".")},
	{name: "host-with-another-port", raw: forHost(rig.WebName + ":8080")},
	{name: "host-unknown", raw: forHost("my_device.example")},
	{name: "host-localhost", raw: forHost("localhost")},
	{name: "host-as-url", raw: forHost("http://" + rig.WebName + "/")},
	{name: "host-in-utf8", raw: forHost("büro.example")},
	{name: "post-to-another-address", raw: elsewhere(asking(sized(posting, hello))), curl: []string{"-d", hello, "--resolve", rig.WebName + ":80:" + otherAddress}},
	{name: "delete-at-another-address", raw: elsewhere(line("DELETE {path} HTTP/1.1"))},
	{name: "upgrade-at-another-address", raw: elsewhere(lines("Connection: Upgrade\r\nUpgrade: websocket"))},

	// Lines of the head.
	{name: "case-of-request-names", raw: lines("x-lower: 1\r\nX-UPPER: 2\r\nDNT: 1"), curl: []string{"-H", "x-api-KEY: 1"}, chromium: "url, {headers: {'x-api-KEY': '1'}}"},
	{
		name: "soap-action", raw: asking(sized(posting+"SOAPAction: \"urn:a#b\"\r\nCONTENT-TYPE: text/xml\r\n", "<a/>")),
		curl: []string{"-H", "SOAPAction: a", "-d", "<a/>"}, chromium: "url, {method: 'POST', headers: {SOAPAction: 'a'}, body: '<a/>'}",
	},
	{name: "order-of-request-lines", raw: lines("X-Z: 1\r\nCookie: a=1\r\nX-A: 2\r\nX-Z: 3\r\nCookie: b=2")},
	{name: "folded-request-line", raw: lines("X-Note: one\r\n\ttwo")},
	{name: "request-line-with-no-colon", raw: lines("Icy-MetaData 1")},
	{name: "spaces-in-request-name", raw: lines("User Agent : camera")},
	{name: "odd-bytes-in-request-value", raw: lines("Cookie: a=\x01\xe9\x7f; b=ü")},
	{name: "empty-request-value", raw: lines("X-Empty:\r\nUser-Agent:"), curl: []string{"-H", "X-Empty;"}},
	{name: "request-with-bare-lf", raw: asking("GET {path} HTTP/1.1\nHost: " + rig.WebName + "\n\n")},
	{name: "cookie-of-100-kb", raw: lines("Cookie: a=" + strings.Repeat("a", 100_000)), chromium: "url, {headers: {'X-Token': 'a'.repeat(100000)}}"},
	{name: "request-of-1500-lines", raw: lines(numbered("X-%d: a\r\n", 1500) + "X-Last: 1")},
	{name: "basic-login", curl: []string{"-u", "ada:badge"}},
	{name: "through-a-proxy-of-their-own", raw: asking(sized(posting+"Via: 1.1 squid\r\nX-Forwarded-For: 192.0.2.1\r\nForwarded: for=192.0.2.1\r\n", hello))},

	// Bodies.
	{name: "large-upload", curl: []string{"--data-binary", "@-"}, chromium: "url, {method: 'PUT', body: 'a'.repeat(3e6)}"},
	{name: "chunked-upload", raw: asking(posting + chunked + "\r\n" + helloChunks), curl: []string{"-T", "-"}},
	{name: "upload-with-extensions-and-trailer", raw: asking(posting+chunked+"\r\n0C;a=1\r\n"+hello+"\r\n0\r\nX-Sum: 1\r\n\r\n", get)},
	{name: "post-with-no-body", raw: asking(posting+"\r\n", get), curl: []string{"-X", "POST"}},
	{name: "get-with-a-body", raw: asking(sized(getting, hello), get), curl: []string{"-X", "GET", "-d", hello}},
	{name: "get-with-length-zero", raw: lines("Content-Length: 0")},
	{name: "upload-length-repeated", raw: asking(sized(posting+helloLength, hello))},
	{name: "upload-chunked-with-a-length", raw: asking(posting + helloLength + chunked + "\r\n" + helloChunks)},
	{name: "upload-as-identity", raw: asking(posting + helloLength + "Transfer-Encoding: identity\r\n\r\n" + hello)},
	{name: "line-end-after-upload", raw: asking(sized(posting, hello)+"\r\n", get)},
	{name: "expect-with-body-sent-anyway", raw: asking(sized(posting+"Expect: 100-continue\r\n", hello))},
	{name: "unknown-expectation", raw: asking(sized(posting+"Expect: a-miracle\r\n", hello))},

	// Ranges and conditions.
	{name: "one-range", serve: serveFile, raw: coldAndWarm("Range: bytes=5-50"), curl: []string{"-r", "-100"}, chromium: "url, {headers: {Range: 'bytes=7-'}}"},
	{name: "two-ranges-backwards", serve: serveFile, raw: coldAndWarm("Range: bytes=9000-9099, 0-99")},
	{name: "150-ranges", serve: serveFile, raw: coldAndWarm(ranges(150))},
	{name: "255-ranges", serve: serveFile, raw: coldAndWarm(ranges(255))},
	{name: "range-past-the-end", serve: serveFile, raw: coldAndWarm("Range: bytes=299990-999999999999")},
	{name: "range-of-another-version", serve: serveFile, raw: coldAndWarm("Range: bytes=5-50\r\nIf-Range: \"0\"")},
	{name: "range-ignored", serve: says(sized(ok, large)), raw: lines("Range: bytes=5-50")},
	{name: "not-modified", serve: serveFile, raw: coldAndWarm(`If-None-Match: "0", W/"1"`)},
}

package proxy

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

const (
	chrome = "Accept-Encoding: gzip, deflate, br, zstd"
	safari = "Accept-Encoding: gzip, deflate, br"
)

func zipped(members ...[]byte) []byte {
	var b bytes.Buffer
	for _, member := range members {
		w, _ := gzip.NewWriterLevel(&b, gzip.BestSpeed)
		_, _ = w.Write(member)
		_ = w.Close()
	}
	return b.Bytes()
}

// negotiating gives each coding its own ETag, and prefers Brotli.
func negotiating(plain func() []byte, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, accepted := plain(), r.Header.Get("Accept-Encoding")
		tag := fmt.Sprint(len(body))
		set(w, "Content-Type: text/javascript", "Vary: Accept-Encoding")
		if strings.Contains(accepted, "br") {
			body, tag = []byte("brotli"), tag+"-br"
			set(w, "Content-Encoding: br")
		} else if strings.Contains(accepted, "gzip") {
			body, tag = zipped(body[:len(body)/2], body[len(body)/2:]), tag+"-gzip"
			set(w, "Content-Encoding: gzip")
		}
		file(body, append([]string{`ETag: "` + tag + `"`}, fields...)...)(w, r)
	}
}

var script = bytes.Repeat([]byte("console.log('hello');\n"), 5000)

func always(data []byte) func() []byte { return func() []byte { return data } }

func TestOneGzippedCopyServesEveryClient(t *testing.T) {
	n, s := newProxy(t), newServer(t, negotiating(always(script), hour))
	stored := n.want(s.URL, 200, nil, "stored", chrome)
	if stored.header.Get("Content-Encoding") != "gzip" {
		t.Fatalf("got %v", stored.header)
	}
	for _, accepting := range []string{safari, "Accept-Encoding: GZIP;q=0.5", "Accept-Encoding: *"} {
		n.want(s.URL, 200, stored.body, "; hit", accepting)
	}
	weak := "W/" + stored.header.Get("ETag")
	for _, refusing := range []string{"X: none", "Accept-Encoding: identity", "Accept-Encoding: br", "Accept-Encoding: *, gzip;q=0"} {
		if h := n.want(s.URL, 200, script, "; hit", refusing).header; h.Get("Content-Encoding") != "" || h.Get("ETag") != weak || h.Get("Content-Length") != fmt.Sprint(len(script)) {
			t.Errorf("%s: got %v", refusing, h)
		}
	}
	if h := n.do("HEAD", s.URL).header; h.Get("Content-Length") != fmt.Sprint(len(script)) {
		t.Errorf("HEAD: got %v", h)
	}
	if h := n.want(s.URL, 304, nil, "; hit", "If-None-Match: "+weak).header; h.Get("ETag") != weak {
		t.Errorf("304: got %v", h)
	}
	n.wantRange(s.URL, script, 0, 1, "; hit")
	n.wantRange(s.URL, script, 50_000, len(script), "; hit")
	n.want(s.URL, 200, script, "; hit", "Range: bytes=5-", "If-Range: "+stored.header.Get("ETag"))
	n.want(s.URL, 206, stored.body[5:], "; hit", safari, "Range: bytes=5-", "If-Range: "+stored.header.Get("ETag"))
	n.want(s.URL, 200, stored.body, "; hit", safari, "Range: bytes=5-", "If-Range: "+weak)
	s.wantRequests(t, 1)
	n.want(s.URL, 416, nil, "", "Range: bytes=999999-")
}

func TestAnEditReachesEveryCodingAndOutlastsTheOrigin(t *testing.T) {
	var page atomic.Pointer[[]byte]
	page.Store(new([]byte("the first page")))
	c, s := newChain(t, 2), newServer(t, negotiating(func() []byte { return *page.Load() }, hour))
	n := c.nodes[0]
	_, err := n.Warm(t.Context(), s.URL, WarmOptions{Client: loopback, Pin: true})
	must(t, err)
	sent := s.bytes.Load()
	n.age(2 * time.Hour)
	if n.want(s.URL, 200, *page.Load(), "fwd-status=304"); s.bytes.Load() != sent {
		t.Error("a plain client's revalidation fetched the body again")
	}
	for _, first := range []string{chrome, "X: plain"} {
		page.Store(new([]byte("the page after " + first)))
		n.age(2 * time.Hour)
		n.want(s.URL, 200, nil, "stored", first)
		n.want(s.URL, 200, *page.Load(), "; hit")
	}
	s.stop()
	n.age(2 * time.Hour)
	if r := n.want(s.URL, 200, nil, "offline", safari); r.header.Get("Content-Encoding") != "gzip" || n.store.Stats().Pinned == 0 {
		t.Errorf("got %v, with %d bytes pinned", r.header, n.store.Stats().Pinned)
	}
	c.nodes[1].want(s.URL, 200, *page.Load(), "peer")
}

func TestAPlainClientFollowsAGzippedDownload(t *testing.T) {
	data := content(1, 300_000)
	for _, whole := range []bool{true, false} {
		v := newValve(100_000)
		handle := v.onFirst(file(zipped(data), hour, "Content-Type: text/plain", "Content-Encoding: gzip"))
		var requests atomic.Int32
		n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
			if requests.Add(1) > 1 {
				panic(http.ErrAbortHandler)
			}
			handle(w, r)
		})
		n.begin(s.URL, chrome)
		body := n.begin(s.URL)
		wantNext(t, body, data[:50_000])
		if v.next <- whole; whole {
			wantRest(t, body, data[50_000:])
		} else if _, err := io.Copy(io.Discard, body); err == nil {
			t.Error("a body that was cut looks whole")
		}
	}
}

func TestGapsAreFilledInTheCodingOfTheCopy(t *testing.T) {
	data := content(1, 2*mib+5)
	n, s := newProxy(t), newServer(t, negotiating(always(data), hour))
	n.wantRange(s.URL, data, 0, 10, "stored")
	n.settle()
	if n.want(s.URL, 200, data, "", chrome); s.bytes.Load() != int64(len(data)) {
		t.Errorf("%d bytes were fetched for %d", s.bytes.Load(), len(data))
	}
}

func TestWhatIsNotTheCachesToInflateStaysAsItIs(t *testing.T) {
	archive := zipped(script)
	for path, fields := range map[string][]string{
		"/a.tar.gz": {"Content-Type: text/plain"},
		"/download": {"Content-Type: application/octet-stream"},
		"/signed":   {"Content-Type: text/plain", hour + ", no-transform"},
	} {
		n, s := newProxy(t), newServer(t, file(archive, append([]string{hour, "Content-Encoding: gzip"}, fields...)...))
		n.want(s.URL+path, 200, archive, "stored", chrome)
		n.want(s.URL+path, 200, archive, "stored")
		n.want(s.URL+path, 200, archive, "; hit")
		n.want(s.URL+path, 200, archive, "; hit", safari)
	}
	n, s := newProxy(t), newServer(t, negotiating(always(script), hour))
	n.want(s.URL, 200, []byte("brotli"), "stored", "Accept-Encoding: br")
	n.want(s.URL, 200, script, "stored")
	n.want(s.URL, 200, script, "; hit", chrome)
}

func TestDamagedGzipNeverLooksWhole(t *testing.T) {
	damaged := zipped(script)
	damaged[len(damaged)-6]++
	n, s := newProxy(t), newServer(t, file(damaged, hour, "Content-Type: text/plain", "Content-Encoding: gzip"))
	n.want(s.URL, 200, damaged, "stored", chrome)
	if r := n.get(s.URL); r.err == nil {
		t.Errorf("got %d with %d bytes", r.status, len(r.body))
	}
}

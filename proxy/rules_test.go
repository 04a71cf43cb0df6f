package proxy

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"time"
)

func newDownloadProxy(t *testing.T) *node {
	return newNode(t, 256*mib, Config{Rules: []Rule{{Hosts: []string{"*"}, FollowRedirects: true, Immutable: true}}})
}

func TestARuleFollowsRedirectsOnlyToAFile(t *testing.T) {
	data := content(1, 1000)
	cdn := newServer(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") != "" {
			t.Error("a cookie has reached another host")
		}
		switch r.URL.Path {
		case "/file.bin":
			file(data, "Set-Cookie: cdn=1")(w, r)
		case "/portal.bin":
			file([]byte("Sign in"), "Content-Type: text/html")(w, r)
		case "/loop.bin":
			http.Redirect(w, r, r.URL.Path, http.StatusFound)
		case "/ftp.bin":
			http.Redirect(w, r, "ftp://files.example/a", http.StatusFound)
		default:
			w.WriteHeader(http.StatusForbidden)
		}
	})
	front := newServer(t, func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, cdn.URL+r.URL.Path, http.StatusTemporaryRedirect)
	})
	n := newDownloadProxy(t)
	if r := n.want(front.URL+"/file.bin", 200, data, "stored", "Cookie: a=1"); r.header.Get("Set-Cookie") != "" {
		t.Error("another host has set a cookie")
	}
	n.want(front.URL+"/file.bin", 200, data, "; hit")
	n.want(front.URL+"/own.bin", 307, nil, "", "Authorization: Bearer a")
	cdn.wantRequests(t, 1)
	for _, path := range []string{"/portal.bin", "/loop.bin", "/ftp.bin", "/refused.bin"} {
		if r := n.want(front.URL+path, 307, nil, "fwd=uri-miss"); r.header.Get("Location") != cdn.URL+path {
			t.Errorf("%s leads to %q", path, r.header.Get("Location"))
		}
	}
}

func TestAnImmutableFileIsToldByItsLength(t *testing.T) {
	var (
		edge    atomic.Int32
		current atomic.Pointer[[]byte]
	)
	data, longer := content(1, 3*mib), content(2, 3*mib+1)
	current.Store(&data)
	s := newServer(t, func(w http.ResponseWriter, r *http.Request) {
		file(*current.Load(), fmt.Sprintf(`ETag: "%d"`, edge.Add(1)))(w, r)
	})
	n, url := newDownloadProxy(t), s.URL+"/game.bin"
	n.wantRange(url, data, 0, mib, "stored")
	n.wantRange(url, data, mib, 2*mib, "fwd=partial")
	n.age(24 * time.Hour)
	for _, field := range []string{`If-Range: "elsewhere"`, `If-Match: "elsewhere"`, "Pragma: no-cache"} {
		n.want(url, 206, data[:2*mib], "; hit", fmt.Sprintf("Range: bytes=0-%d", 2*mib-1), field)
	}
	s.wantRequests(t, 2)
	current.Store(&longer)
	n.want(url, 200, longer, "stored")
}

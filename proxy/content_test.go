package proxy

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

var longAgo = time.Unix(1e9, 0)

// byCookie serves each visitor's own bytes, under one date and whichever ETag tag makes of the cookie.
func byCookie(tag func(cookie string) string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		cookie := r.Header.Get("Cookie")
		if set(w, fields...); tag != nil {
			w.Header().Set("ETag", `"`+tag(cookie)+`"`)
		}
		http.ServeContent(w, r, r.URL.Path, longAgo, strings.NewReader("for "+cookie))
	}
}

func TestWhatACookieChoseIsNeverShared(t *testing.T) {
	own, same := func(cookie string) string { return cookie }, func(string) string { return "same" }
	for name, tc := range map[string]struct {
		path   string
		handle http.HandlerFunc
	}{
		"a date alone":          {"/ticket", byCookie(nil)},
		"no-cache":              {"/ticket", byCookie(nil, "Cache-Control: no-cache")},
		"max-age=0":             {"/ticket", byCookie(same, "Cache-Control: max-age=0, must-revalidate")},
		"one ETag for all":      {"/ticket.php", byCookie(same)},
		"an image with a date":  {"/badge.png", byCookie(nil)},
		"an image with an ETag": {"/badge.png", byCookie(own)},
	} {
		t.Run(name, func(t *testing.T) {
			c, s := newChain(t, 3), newServer(t, tc.handle)
			for round, cookies := range [][]string{{"a", "b", "", "a"}, {"", "a", "b", ""}} {
				for _, m := range c.nodes {
					for _, cookie := range cookies {
						fields := []string{"Cookie: " + cookie}[:len(cookie)]
						m.want(fmt.Sprint(s.URL, "/", round, tc.path), 200, []byte("for "+cookie), "", fields...)
					}
				}
			}
			s.stop()
			for _, m := range c.nodes {
				if r := m.get(s.URL+"/0"+tc.path, "Cookie: c"); r.status == 200 && string(r.body) != "for " {
					t.Errorf("with the origin away, a third visitor got %q", r.body)
				}
			}
		})
	}
}

func TestStaticFilesAreSharedAmongVisitorsWithCookies(t *testing.T) {
	c, s := newChain(t, 2), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		set(w, etag)
		http.ServeContent(w, r, r.URL.Path, longAgo, strings.NewReader("logo"))
	})
	c.nodes[0].want(s.URL+"/logo.png", 200, []byte("logo"), "stored", "Cookie: a")
	c.nodes[0].settle()
	c.nodes[0].want(s.URL+"/logo.png", 200, []byte("logo"), "; hit", "Cookie: b")
	c.nodes[1].want(s.URL+"/logo.png", 200, []byte("logo"), "detail=peer", "Cookie: c")
	c.nodes[1].want(s.URL+"/logo.png", 200, []byte("logo"), "; hit")
	if s.wantRequests(t, 2); s.bytes.Load() != 4 {
		t.Errorf("the file cost %d bytes", s.bytes.Load())
	}
}

func TestAnErrorPageWithAnOldDateSoonGivesWay(t *testing.T) {
	var published atomic.Bool
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		if published.Load() {
			text("here", hour)(w, r)
			return
		}
		set(w, "Last-Modified: "+longAgo.UTC().Format(http.TimeFormat))
		w.WriteHeader(http.StatusNotFound)
	})
	n.want(s.URL+"/plan.png", 404, nil, "")
	published.Store(true)
	n.age(2 * time.Second)
	n.want(s.URL+"/plan.png", 200, []byte("here"), "stored")
}

func TestNobodyGetsACodingThatTheyDidNotAskFor(t *testing.T) {
	c, s := newChain(t, 2), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		if set(w, hour); r.Header.Get("Accept-Encoding") == "br" {
			set(w, "Content-Encoding: br")
		}
		_, _ = io.WriteString(w, "as "+r.Header.Get("Accept-Encoding"))
	})
	c.nodes[0].want(s.URL, 200, []byte("as br"), "stored", "Accept-Encoding: br")
	for _, m := range []*member{c.nodes[1], c.nodes[0]} {
		m.want(s.URL, 200, []byte("as "), "")
	}
}

func TestARuleNeverMakesARefusalTheFile(t *testing.T) {
	n := newNode(t, 8*mib, Config{Rules: []Rule{{Hosts: []string{"*"}, Paths: []string{"/pool/*"}, Lifetime: time.Hour}}})
	for path, refusal := range map[string][]string{
		"a.deb": {"Content-Type: text/html", "Cache-Control: no-cache"}, "b.deb": {"Content-Type: text/html; charset=utf-8", hour},
		"c.deb": {"Content-Type: application/json"}, "d.pkg": {"Content-Type: application/xml", etag},
		"0a1b2c": {"Content-Type: text/html"}, "e.html": {"Content-Type: text/html", "Cache-Control: no-cache"},
	} {
		var admitted atomic.Bool
		s := newServer(t, func(w http.ResponseWriter, r *http.Request) {
			if admitted.Swap(true) {
				text("the file")(w, r)
			} else {
				text("sign in", refusal...)(w, r)
			}
		})
		n.want(s.URL+"/pool/"+path, 200, []byte("sign in"), "")
		n.want(s.URL+"/pool/"+path, 200, []byte("the file"), "stored")
	}
}

func TestAReloadPutsARulesFileRightEverywhere(t *testing.T) {
	for _, reload := range []string{"Cache-Control: no-cache", "Cache-Control: max-age=0", "Pragma: no-cache"} {
		var build atomic.Int32
		c, s := newChain(t, 2), newServer(t, func(w http.ResponseWriter, r *http.Request) {
			text(fmt.Sprint("build ", build.Load()), fmt.Sprintf(`ETag: "%d"`, build.Load()))(w, r)
		})
		for _, m := range c.nodes {
			m.configure(Config{Neighbours: m, Rules: []Rule{{Hosts: []string{"*"}, Lifetime: time.Hour}}}, allowing(time.Minute))
			m.want(s.URL+"/app.deb", 200, []byte("build 0"), "stored")
		}
		build.Store(1)
		c.nodes[0].want(s.URL+"/app.deb", 200, []byte("build 1"), "stored", reload)
		c.nodes[0].settle()
		c.nodes[1].want(s.URL+"/app.deb", 200, []byte("build 1"), "")
	}
}

func TestAnIrregularResponseIsPassedOnAsItCameAndNotStored(t *testing.T) {
	for _, response := range []string{
		"ICY 200 OK\r\nicy-name: radio\r\n\r\nsound",
		"HTTP/1.1 200 OK\r\n" + hour + "\r\nContent-Disposition = x\r\nContent-Length: 5\r\n\r\nsound",
		"HTTP/1.1 200 OK\r\n" + hour + "\r\nTransfer-Encoding: identity\r\nContent-Length: 5\r\n\r\nsound",
	} {
		n, s := newProxy(t), newServer(t, verbatim(response))
		for _, method := range []string{"GET", "GET", "POST"} {
			conn, in := n.dial()
			fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: x\r\n\r\n", method, s.URL)
			head, _, _ := strings.Cut(response, "\r\n\r\n")
			if got, err := io.ReadAll(in); err != nil || !strings.HasPrefix(string(got), head) || !strings.HasSuffix(string(got), "\r\n\r\nsound") {
				t.Errorf("%s: got %q, %v", method, got, err)
			}
		}
		s.wantRequests(t, 3)
	}
}

func TestAVisitorWhoHalfClosesIsAnswered(t *testing.T) {
	t.Parallel()
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(600 * time.Millisecond) // long enough for the visitor to be watched
		text("late", hour)(w, r)
	})
	for _, method := range []string{"GET", "POST"} {
		conn, in := n.dial()
		fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: x\r\n\r\n", method, s.URL)
		must(t, conn.CloseWrite())
		if got, _ := io.ReadAll(in); !strings.HasSuffix(string(got), "\r\n\r\nlate") {
			t.Errorf("%s: got %q", method, got)
		}
	}
}

package proxy

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func text(body string, fields ...string) http.HandlerFunc { return file([]byte(body), fields...) }

func TestFreshThenValidatedThenReplaced(t *testing.T) {
	var version atomic.Int32
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		text(fmt.Sprint("v", version.Load()), "Cache-Control: max-age=100", "Age: 10", fmt.Sprintf(`ETag: "%d"`, version.Load()))(w, r)
	})
	n.want(s.URL, 200, []byte("v0"), "fwd=uri-miss; stored")
	n.age(50 * time.Second)
	if r := n.want(s.URL, 200, []byte("v0"), "; hit; ttl=3"); r.header.Get("Age")[0] != '6' || !strings.HasPrefix(r.header.Get("Via"), "1.1 meshcache-") {
		t.Errorf("got %v", r.header)
	}
	n.want(s.URL, 304, nil, "; hit", `If-None-Match: W/"0"`)
	if r := n.do("HEAD", s.URL); r.header.Get("Content-Length") != "2" || !strings.Contains(r.cacheStatus(), "hit") {
		t.Errorf("HEAD got %v", r.header)
	}
	s.wantRequests(t, 1)
	n.age(41 * time.Second)
	n.want(s.URL, 200, []byte("v0"), "fwd=stale; fwd-status=304")
	version.Add(1)
	n.want(s.URL, 200, []byte("v0"), "; hit")
	n.want(s.URL, 200, []byte("v1"), "fwd=request; stored", "Cache-Control: no-cache")
	n.want(s.URL, 200, []byte("v1"), "; hit")
	n.want(s.URL, 412, nil, "", `If-Match: "0"`)
	n.want(s.URL+"/other", 504, nil, "", "Cache-Control: only-if-cached")
	eventually(t, "the counts are in", func() bool {
		got := n.Stats()
		return got.Requests == [...]uint64{Failed: 1, Hit: 6, Miss: 2, Pass: 1} && got.Revalidated == 1 &&
			got.FromStore == 8 && got.FromOrigin == 4 && got.UplinkBytes == 4
	})
}

func TestWhatIsNeverShared(t *testing.T) {
	for name, tc := range map[string]struct {
		path              string
		response, request []string
		reason            reason
	}{
		"private":       {"/", []string{"Cache-Control: private, max-age=60"}, nil, "private"},
		"no-store":      {"/", []string{"Cache-Control: no-store, max-age=60"}, nil, "no-store"},
		"authorization": {"/", []string{hour}, []string{"Authorization: Basic eDp5"}, "authorization"},
		"vary":          {"/", []string{hour, "Vary: Accept, *"}, nil, "vary"},
		"cookie":        {"/", []string{etag, "Set-Cookie: a=b"}, nil, "set-cookie"},
		"no lifetime":   {"/", nil, nil, "no-lifetime"},
		"probe":         {"/generate_204?x=1", []string{hour}, nil, reasonProbe},
		"request":       {"/", []string{hour}, []string{"Cache-Control: no-store"}, reasonRequest},
	} {
		t.Run(name, func(t *testing.T) {
			n, s := newProxy(t), newServer(t, text("mine", tc.response...))
			n.want(s.URL+tc.path, 200, []byte("mine"), "fwd=", tc.request...)
			n.want(s.URL+tc.path, 200, []byte("mine"), "fwd=", tc.request...)
			s.wantRequests(t, 2)
			eventually(t, "the reason is counted", func() bool { return n.Stats().Uncached[string(tc.reason)] == Traffic{2, 8} })
		})
	}
}

func TestNobodyGetsAnothersCookie(t *testing.T) {
	v := newValve(0)
	n, s := newProxy(t), newServer(t, v.onFirst(func(w http.ResponseWriter, r *http.Request) {
		text("shared", hour, etag, "Set-Cookie: for="+r.Header.Get("X-Visitor"))(w, r)
	}))
	var given atomic.Int32
	visit := func(i int) {
		cookie := n.want(s.URL, 200, []byte("shared"), "", fmt.Sprint("X-Visitor: ", i)).header.Get("Set-Cookie")
		if cookie == fmt.Sprint("for=", i) {
			given.Add(1)
		} else if cookie != "" {
			t.Errorf("visitor %d got %q", i, cookie)
		}
	}
	wait := crowd(20, visit)
	<-v.reached
	v.next <- true
	wait()
	n.age(2 * time.Hour)
	visit(20)
	visit(21)
	if given.Load() != 2 || s.requests.Load() != 2 {
		t.Errorf("%d cookies were given for %d origin requests, want 2 and 2", given.Load(), s.requests.Load())
	}
}

func TestACrowdSharesOneFetchForEachVariant(t *testing.T) {
	v := newValve(0)
	n, s := newProxy(t), newServer(t, v.onFirst(func(w http.ResponseWriter, r *http.Request) {
		set(w, hour, "Vary: Accept-Language")
		_, _ = io.WriteString(w, r.Header.Get("Accept-Language"))
	}))
	wait := crowd(30, func(i int) {
		language := []string{"de", "en", "fr"}[i%3]
		n.want(s.URL, 200, []byte(language), "", "Accept-Language: "+language)
	})
	<-v.reached
	eventually(t, "all have connected", func() bool { return n.Stats().Connections == 30 })
	v.next <- true
	wait()
	s.wantRequests(t, 3)
}

func TestACrowdOnSomethingPrivateIsNotSerialised(t *testing.T) {
	const visitors = 10
	var arrived atomic.Int32
	all := make(chan struct{})
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		if count := arrived.Add(1); count == visitors {
			close(all)
		} else if count > 1 {
			<-all
		}
		text(r.Header.Get("Cookie"), "Cache-Control: private")(w, r)
	})
	crowd(visitors, func(i int) { n.want(s.URL, 200, fmt.Append(nil, i), "", fmt.Sprint("Cookie: ", i)) })()
}

func TestUnsafeMethodsInvalidate(t *testing.T) {
	v := newValve(0)
	slow := v.onFirst(text("old", hour))
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Method == http.MethodDelete:
			w.WriteHeader(http.StatusForbidden)
		case r.Method == http.MethodPost:
			set(w, "Location: b")
		case r.URL.Path == "/slow":
			slow(w, r)
		default:
			text("x", hour)(w, r)
		}
	})
	for _, path := range []string{"/a", "/b", "/c"} {
		n.get(s.URL + path)
	}
	n.do("POST", s.URL+"/a")
	n.do("DELETE", s.URL+"/c")
	n.want(s.URL+"/a", 200, nil, "uri-miss")
	n.want(s.URL+"/b", 200, nil, "uri-miss")
	n.want(s.URL+"/c", 200, nil, "; hit")

	wait := crowd(1, func(int) { n.get(s.URL + "/slow") })
	<-v.reached
	n.do("POST", s.URL+"/slow")
	v.next <- true
	wait()
	n.want(s.URL+"/slow", 200, nil, "uri-miss")
}

func TestStaleContent(t *testing.T) {
	offline := regexp.MustCompile(`ttl=-100\d\d; detail=stale; offline`) // the first fetch's own time counts as age
	for _, tc := range []struct {
		control         string
		onError, outage int
	}{
		{"max-age=10000", 503, 200},
		{"max-age=10000, stale-if-error=100000", 200, 200},
		{"max-age=10000, stale-if-error=5000", 503, 200},
		{"max-age=10000, stale-if-error=100000, must-revalidate", 503, 502},
		{"s-maxage=10000", 503, 502},
		{"no-cache", 503, 502},
	} {
		t.Run(tc.control, func(t *testing.T) {
			var broken atomic.Bool
			n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
				if broken.Swap(true) {
					w.WriteHeader(http.StatusServiceUnavailable)
				} else {
					text("kept", etag, "Cache-Control: "+tc.control)(w, r)
				}
			})
			n.get(s.URL)
			n.age(20_000 * time.Second)
			n.want(s.URL, tc.onError, nil, "fwd=stale")
			s.stop()
			if r := n.want(s.URL, tc.outage, nil, "fwd=stale"); r.status == 200 && !offline.MatchString(r.cacheStatus()) {
				t.Errorf("marked %q", r.cacheStatus())
			}
		})
	}
}

func TestStaleWhileRevalidate(t *testing.T) {
	var version atomic.Int32
	release := make(chan struct{})
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		v := version.Add(1)
		if v == 2 {
			<-release
		}
		text(fmt.Sprint(v), "Cache-Control: max-age=10, stale-while-revalidate=30")(w, r)
	})
	n.get(s.URL)
	n.age(20 * time.Second)
	for range 5 {
		n.want(s.URL, 200, []byte("1"), "; hit; ttl=-")
	}
	close(release)
	n.settle()
	n.want(s.URL, 200, []byte("2"), "; hit; ttl=")
	n.age(50 * time.Second)
	n.want(s.URL, 200, []byte("3"), "fwd=stale")
}

func TestRules(t *testing.T) {
	n := newNode(t, 8*mib, Config{Rules: []Rule{
		{Hosts: []string{"*"}, Paths: []string{"/live/*"}, NeverCache: true},
		{Hosts: []string{"127.*", "localhost"}, Paths: []string{"*.pkg"}, Key: "games", IgnoreQuery: true, Lifetime: time.Hour},
	}})
	s := newServer(t, func(w http.ResponseWriter, r *http.Request) {
		control := map[string]string{"/a.pkg": "no-cache", "/own.pkg": "private"}[r.URL.Path]
		text(r.URL.RawQuery, "Cache-Control: "+control+", max-age=60")(w, r)
	})
	other := strings.Replace(s.URL, "127.0.0.1", "localhost", 1)
	n.want(s.URL+"/a.pkg?sig=1", 200, []byte("sig=1"), "stored")
	n.age(30 * time.Minute)
	n.want(other+"/a.pkg?sig=2", 200, []byte("sig=1"), "; hit", "Pragma: no-cache")
	for range 2 {
		n.want(s.URL+"/live/a.pkg", 200, nil, "fwd=bypass")
		n.want(s.URL+"/own.pkg", 200, nil, "fwd=uri-miss")
	}
	n.want(s.URL+"/a.txt?1", 200, nil, "stored")
	n.want(s.URL+"/a.txt?2", 200, []byte("2"), "stored")
	if purged, err := n.PurgePrefix(other + "/a"); purged != 1 || err != nil {
		t.Errorf("purged %d under a shared key: %v", purged, err)
	}
	if purged, err := n.Purge(strings.ToUpper(s.URL) + "/a.txt?1#top"); purged != 1 || err != nil {
		t.Errorf("purged %d: %v", purged, err)
	}
	if _, err := n.Purge("a.txt"); err == nil || n.store.Stats().Objects != 1 {
		t.Errorf("got %v, and %d objects", err, n.store.Stats().Objects)
	}
}

func TestPatterns(t *testing.T) {
	for pattern, texts := range map[string][2]string{
		"*": {"", "-"}, "a.example": {"a.example", "a.example.evil"}, "*.a.example": {"x.y.a.example", "xa.example"},
		"*/pool/*.deb": {"/debian/pool/m/x.deb", "/pool/x.deb.html"}, "ab*ba": {"abba", "aba"},
	} {
		if !matches(pattern, texts[0]) || texts[1] != "-" && matches(pattern, texts[1]) {
			t.Errorf("%q must match %q and not %q", pattern, texts[0], texts[1])
		}
	}
}

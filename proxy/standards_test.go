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

// verbatim is an origin that sends what net/http would not.
func verbatim(response string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, response)
	}
}

// send is for requests that net/http would not make.
func (n *node) send(head string) reply {
	n.t.Helper()
	conn, in := n.dial()
	fmt.Fprint(conn, head, "\r\n")
	response, err := http.ReadResponse(in, nil)
	must(n.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return reply{response.StatusCode, response.Header, body, err}
}

// RFC 9111, 4.3.4. This origin goes by the date alone.
func TestA304ForAnotherETagFreshensNothing(t *testing.T) {
	var version atomic.Int32
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("If-None-Match")
		set(w, hour, fmt.Sprintf(`ETag: "%d"`, version.Load()))
		http.ServeContent(w, r, "", time.Unix(1e9, 0), strings.NewReader(fmt.Sprint(version.Load())))
	})
	n.get(s.URL)
	version.Store(1)
	n.age(2 * time.Hour)
	n.want(s.URL, 200, []byte("1"), "stored")
	n.want(s.URL, 200, []byte("1"), "; hit")
}

// RFC 9112, 5.1.
func TestASpaceBeforeAColonHidesNoField(t *testing.T) {
	n, s := newProxy(t), newServer(t, verbatim("HTTP/1.1 200 OK\r\n"+hour+"\r\nCache-Control : private\r\nContent-Length: 0\r\n\r\n"))
	for range 2 {
		if r := n.want(s.URL, 200, nil, "uri-miss"); len(r.header.Values("Cache-Control")) != 2 {
			t.Errorf("got %v", r.header)
		}
	}
}

// RFC 9110, 7.8.
func TestASwitchThatNobodyAgreedOnIsAnError(t *testing.T) {
	const switching = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\n"
	n, named, nameless := newProxy(t), newServer(t, verbatim(switching+"Upgrade: x\r\n\r\n")), newServer(t, verbatim(switching+"\r\n"))
	for _, r := range []reply{n.get(named.URL), n.do("POST", named.URL), n.get(nameless.URL, "Connection: Upgrade", "Upgrade: x")} {
		if r.err != nil || r.status != 502 || !strings.HasPrefix(string(r.body), "meshcache: ") {
			t.Errorf("got %d %q, %v", r.status, r.body, r.err)
		}
	}
}

// RFC 9110, 7.6.2 and 7.7, and RFC 9112, 3.2.4.
func TestMaxForwardsAndOddTargets(t *testing.T) {
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, strings.TrimPrefix(r.RequestURI, "http://"+r.Host), " ", r.Header.Get("Max-Forwards"))
	})
	for _, tc := range []struct{ method, path, forwards, want string }{
		{"OPTIONS", "/", "5", "/ 4"},
		{"OPTIONS", "", "1", "* 0"},
		{"OPTIONS", "?", "x", "/? x"},
		{"TRACE", "", "99999999999999999999", "/ 4294967294"},
		{"TRACE", "/", "0", "meshcache: "},
		{"POST", "", "0", "/ 0"},
		{"GET", `//a|"b"`, "0", `//a|"b" 0`},
	} {
		r := n.send(fmt.Sprintf("%s %s%s HTTP/1.0\r\nMax-Forwards: %s\r\n", tc.method, s.URL, tc.path, tc.forwards))
		if !strings.HasPrefix(string(r.body), tc.want) {
			t.Errorf("%+v: got %q", tc, r.body)
		}
	}
}

// RFC 9110, 6.6.1 and 7.6.3.
func TestDateAndViaOfWhatIsPassedOn(t *testing.T) {
	n, dated := newProxy(t), newServer(t, text("x"))
	n.clock.Wall = time.Now
	s := newServer(t, verbatim("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"))
	for _, confirmed := range []bool{false, true} {
		for _, method := range []string{"GET", "POST"} {
			r := n.send(method + " " + s.URL + " HTTP/1.0\r\n")
			if (r.header.Get("Date") != "") != confirmed || !strings.HasPrefix(r.header.Get("Via"), "1.1 ") {
				t.Errorf("%s with the date confirmed %t: got %v", method, confirmed, r.header)
			}
		}
		n.get(dated.URL)
	}
}

// RFC 9111, 5.2.1.1, and RFC 9211, 2.2.
func TestWhyARequestGoesForward(t *testing.T) {
	n, s := newProxy(t), newServer(t, text("x", etag, "Vary: Accept", "Cache-Control: max-age=100, stale-while-revalidate=1000"))
	n.want(s.URL, 200, nil, "fwd=uri-miss", "Accept: a")
	n.want(s.URL, 200, nil, "fwd=vary-miss", "Accept: b")
	n.age(200 * time.Second)
	n.want(s.URL, 200, nil, "fwd=stale", "Accept: a", "Cache-Control: max-age=500")
}

func TestA304ThatEndsStoringStillAnswersItsRequest(t *testing.T) {
	t.Parallel()
	for _, control := range []string{"no-store", "private"} {
		n := newProxy(t)
		s := newServer(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("ETag", `"1"`)
			if r.Header.Get("If-None-Match") != "" {
				w.Header().Set("Cache-Control", control)
				w.WriteHeader(http.StatusNotModified)
				return
			}
			w.Header().Set("Cache-Control", "max-age=10")
			_, _ = w.Write([]byte("page"))
		})
		n.want(s.URL, 200, []byte("page"), "fwd=uri-miss")
		n.settle()
		n.age(time.Minute)
		if got := n.want(s.URL, 200, []byte("page"), "fwd-status=304").header.Get("Cache-Control"); got != control {
			t.Errorf("the answer has Cache-Control %q, want %q", got, control)
		}
		n.settle()
		n.want(s.URL, 200, []byte("page"), "fwd=uri-miss")
	}
}

package proxy

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"meshcache/proxy/internal/fill"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func TestRequestsArriveAsSent(t *testing.T) {
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		set(w, "Connection: X-Hop", "X-Hop: 1", "Keep-Alive: 5", "Content-Encoding: gzip")
		w.Header()["Content-Type"] = nil
		loop := r.Header.Get("CDN-Loop")
		r.Header.Del("CDN-Loop")
		r.Header.Del("Content-Length")
		fmt.Fprintf(w, "%s %v %.9s", r.RequestURI, r.Header, loop)
	})
	for _, method := range []string{"GET", "POST"} {
		for _, path := range []string{"/a%2fb/../c|d?x=%zz&", "//double/slash", "/empty?"} {
			conn, in := n.dial()
			fmt.Fprintf(conn, "%s %s%s HTTP/1.1\r\nHost: ignored\r\nProxy-Authorization: x\r\nConnection: X-Own\r\nX-Own: 1\r\nAccept-Encoding: br\r\n\r\n", method, s.URL, path)
			response, err := http.ReadResponse(in, nil)
			must(t, err)
			wantRest(t, response.Body, []byte(path+" map[Accept-Encoding:[br]] meshcache"))
			must(t, response.Body.Close())
			if h := response.Header; h.Get("X-Hop")+h.Get("Keep-Alive")+h.Get("Content-Type") != "" || h.Get("Content-Encoding") != "gzip" || response.ContentLength < 0 {
				t.Errorf("%s got %v", method, h)
			}
		}
	}
}

func TestUploadsAndEventsStream(t *testing.T) {
	ended := make(chan struct{})
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).EnableFullDuplex()
		if r.Method == http.MethodGet {
			set(w, "Content-Type: text/event-stream")
			_, _ = io.WriteString(w, "data: 1\n\n")
			flush(w)
			<-r.Context().Done()
			ended <- struct{}{}
		}
		for b := make([]byte, 4); ; flush(w) {
			if _, err := io.ReadFull(r.Body, b); err != nil {
				return
			}
			_, _ = w.Write(b)
		}
	})
	for _, accept := range []string{"Accept: text/event-stream", "Accept: */*"} {
		events := n.begin(s.URL, accept)
		wantNext(t, events, []byte("data: 1\n\n"))
		must(t, events.Close())
		<-ended
	}

	conn, in := n.dial()
	fmt.Fprintf(conn, "PUT %s HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\nExpect: 100-continue\r\n\r\n", s.URL)
	wantNext(t, in, []byte("HTTP/1.1 100 Continue\r\n\r\n"))
	fmt.Fprint(conn, "4\r\nping\r\n")
	response, err := http.ReadResponse(in, nil)
	must(t, err)
	defer response.Body.Close()
	wantNext(t, response.Body, []byte("ping"))
	fmt.Fprint(conn, "4\r\npong\r\n0\r\nX-Trailer: 1\r\n\r\n")
	wantRest(t, response.Body, []byte("pong"))
}

func TestWebSocket(t *testing.T) {
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		if ws, err := websocket.Accept(w, r, nil); err == nil {
			conn := websocket.NetConn(context.Background(), ws, websocket.MessageText)
			defer conn.Close()
			_, _ = io.Copy(conn, conn)
		}
	})
	ws, _, err := websocket.Dial(t.Context(), s.URL, &websocket.DialOptions{HTTPClient: n.client}) //nolint:bodyclose // the library does
	must(t, err)
	conn := websocket.NetConn(t.Context(), ws, websocket.MessageText)
	defer conn.Close()
	for _, word := range []string{"one", "two"} {
		fmt.Fprint(conn, word)
		wantNext(t, conn, []byte(word))
	}
}

func TestPipelinedRequestsOnOneConnection(t *testing.T) {
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		text(r.URL.Path+string(body), hour)(w, r)
	})
	conn, in := n.dial()
	fmt.Fprintf(conn, "GET %[1]s/a HTTP/1.1\r\nHost: x\r\n\r\nPOST %[1]s/b HTTP/1.1\nHost: x\nContent-Length: 3\n\nxyz\r\n"+
		"GET %[1]s/a HTTP/1.0\r\nConnection: keep-alive\r\nCookie: %[2]s\r\n\r\nGET %[1]s/c HTTP/1.0\r\n\r\n", s.URL, strings.Repeat("c", 30_000))
	for _, want := range []string{"/a", "/bxyz", "/a", "/c"} {
		response, err := http.ReadResponse(in, nil)
		must(t, err)
		wantRest(t, response.Body, []byte(want))
		must(t, response.Body.Close())
	}
	wantRest(t, in, nil)
}

func TestRefusals(t *testing.T) {
	n, s := newProxy(t), newServer(t, text("x", hour))
	get := "GET " + s.URL + " HTTP/1.1\r\nHost: x\r\n"
	for request, want := range map[string]int{
		get + "Content-Length: 1\r\nTransfer-Encoding: chunked\r\n":                    400,
		get + "Content-Length: 1\r\nContent-Length: 2\r\n":                             400,
		get + "Content-Length: +1\r\n":                                                 400,
		get + "Transfer-Encoding: gzip, chunked\r\n":                                   400,
		get + "Transfer-Encoding : chunked\r\n":                                        400,
		get + "X: 1\r\n folded\r\n":                                                    400,
		get + "X: 1\rY: 2\r\n":                                                         400,
		get + "Host: y\r\n":                                                            400,
		get + "X: " + strings.Repeat("x", 70_000) + "\r\n":                             431,
		get + strings.Repeat("X: 1\r\n", 200):                                          431,
		get + "CDN-Loop: other, " + n.pseudonym + "\r\n":                               508,
		get + "Via: 1.1 other, 1.1 " + n.pseudonym + "\r\n":                            508,
		"GET " + s.URL + "/" + strings.Repeat("x", 17_000) + " HTTP/1.0\r\n":           414,
		"GET " + s.URL + "/" + strings.Repeat("x", 100_000) + " HTTP/1.0\r\n":          414,
		"GET " + s.URL + " HTTP/2.0\r\n":                                               505,
		"GET / HTTP/1.1\r\nHost: x\r\n":                                                400,
		"GET ftp://127.0.0.1/ HTTP/1.0\r\n":                                            400,
		"GET https://127.0.0.1/ HTTP/1.0\r\n":                                          400,
		"GET http://user@127.0.0.1/ HTTP/1.0\r\n":                                      400,
		"GET http://127.0.0.1:99999/ HTTP/1.0\r\n":                                     400,
		"GET http://" + n.address + "/ HTTP/1.0\r\n":                                   400,
		"CONNECT " + strings.TrimPrefix(s.URL, "http://") + " HTTP/1.1\r\nHost: x\r\n": 403,
	} {
		conn, in := n.dial()
		fmt.Fprint(conn, request, "\r\n")
		response, err := http.ReadResponse(in, nil)
		must(t, err)
		reason, _ := io.ReadAll(response.Body)
		must(t, response.Body.Close())
		if response.StatusCode != want || !strings.HasPrefix(string(reason), "meshcache: ") || response.Header.Get("Cache-Status") == "" {
			t.Errorf("%.100q: got %d %q, want %d", request, response.StatusCode, reason, want)
		}
	}
	s.wantRequests(t, 0)
}

func TestOneVisitorCanNeitherPinNorFlush(t *testing.T) {
	n, s := newNode(t, 8*mib, Config{}), newServer(t, file(make([]byte, mib/2), hour))
	visitor := func(last byte) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, last}) }
	admitted := func(visitor netip.Addr) (count int) {
		for range 100 {
			if n.mayAdd(visitor, fill.Feed{To: mib / 2}) {
				count++
			}
		}
		return count
	}
	if got := admitted(visitor(1)); got != 100 {
		t.Errorf("%d were admitted to an empty cache", got)
	}
	for i := range 20 {
		n.get(fmt.Sprint(s.URL, "/", i))
	}
	first, again := admitted(visitor(1)), admitted(visitor(1))
	n.age(fairnessPeriod)
	if later := admitted(visitor(1)); first != 4 || again != 0 || later != 4 {
		t.Errorf("admitted %d, %d and %d to a full cache, want a quarter of it in each period", first, again, later)
	}

	object := n.store.Find(s.URL+"/19", func(string, string) bool { return true })
	defer object.Release()
	for i := range 200 {
		n.countUse(object, countVisitor, visitor(byte(i%2)), "")
	}
	if got := object.Usage().Local; got != 1+2*maxRepeats {
		t.Errorf("the counter is at %d", got)
	}
}

func TestALoginOfTheConnectionIsNotInherited(t *testing.T) {
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.RemoteAddr) })
	if first, next := n.get(s.URL, "Authorization: NTLM eA=="), n.get(s.URL); string(first.body) == string(next.body) {
		t.Errorf("both came from %s", first.body)
	}
}

func TestConnectionCannotHideWhatSelectsAVariant(t *testing.T) {
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		text("in "+r.Header.Get("Accept-Language"), hour, "Vary: Accept-Language")(w, r)
	})
	n.get(s.URL, "Accept-Language: de", "Connection: Accept-Language")
	n.want(s.URL, 200, []byte("in de"), "", "Accept-Language: de")
}

func TestAPipeliningVisitorIsSeenToLeave(t *testing.T) {
	n, s := newProxy(t), newServer(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	conn, _ := n.dial()
	fmt.Fprint(conn, strings.Repeat("GET "+s.URL+" HTTP/1.1\r\nHost: x\r\n\r\n", 3))
	eventually(t, "the origin is asked", func() bool { return s.requests.Load() == 1 })
	must(t, conn.Close())
	eventually(t, "the connection is let go", func() bool { return n.Stats().Connections == 0 })
}

package access

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const (
	token    = "open sesame"
	loopback = "127.0.0.1:5000"
	visitor  = "10.0.2.7:5000"
)

func request(method, from, host, body string, header ...string) *http.Request {
	r := httptest.NewRequest(method, "/", strings.NewReader(body))
	r.RemoteAddr, r.Host = from, host
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	return r
}

func answer(g *Gate, needed Right, r *http.Request) int {
	w := httptest.NewRecorder()
	g.Guard(needed, func(http.ResponseWriter, *http.Request) {})(w, r)
	return w.Code
}

func guess(g *Gate, from, token string) int {
	return answer(g, Change, request("POST", from, "localhost", "", "Authorization", "Bearer "+token))
}

func newGate() *Gate {
	g := new(Gate)
	g.SetToken(token)
	return g
}

func TestRights(t *testing.T) {
	bearer := []string{"Authorization", "Bearer " + token}
	for _, c := range []struct {
		name, token, from, host string
		header                  []string
		read, change            int
	}{
		{"loopback", token, loopback, "127.0.0.1:8090", nil, 200, 401},
		{"loopback by name", token, loopback, "LocalHost:8090", nil, 200, 401},
		{"loopback by IPv6", token, "[::1]:5000", "[::1]", nil, 200, 401},
		{"loopback with the token", token, loopback, "localhost", bearer, 200, 200},
		{"loopback with a wrong token", token, loopback, "localhost", []string{"Authorization", "Bearer no"}, 401, 401},
		{"a name rebound to loopback", token, loopback, "other.example:8090", nil, 401, 401},
		{"a name that starts like loopback", token, loopback, "127.0.0.1.other.example", nil, 401, 401},
		{"through the proxy", token, loopback, "localhost", []string{"CDN-Loop", "meshcache-1"}, 401, 401},
		{"through another proxy", token, loopback, "localhost", []string{"Via", "1.1 squid"}, 401, 401},
		{"through a reverse proxy", token, loopback, "localhost", []string{"X-Forwarded-For", "127.0.0.1"}, 401, 401},
		{"a visitor", token, visitor, "localhost", nil, 401, 401},
		{"a visitor with the token", token, visitor, "ap.lan", []string{"Authorization", "bearer  " + token}, 200, 200},
		{"a visitor with part of it", token, visitor, "ap.lan", []string{"Authorization", "Bearer open"}, 401, 401},
		{"another site's page", token, visitor, "ap.lan", append([]string{"Origin", "http://other.example"}, bearer...), 200, 403},
		{"a page on another port", token, visitor, "ap.lan:8090", append([]string{"Origin", "http://ap.lan"}, bearer...), 200, 403},
		{"the page itself", token, visitor, "ap.lan:8090", append([]string{"Origin", "http://ap.lan:8090"}, bearer...), 200, 200},
		{"no token set, loopback", "", loopback, "localhost", nil, 200, 403},
		{"no token set, an empty one sent", "", visitor, "ap.lan", []string{"Authorization", "Bearer "}, 403, 403},
		{"a token of spaces", "  ", visitor, "ap.lan", []string{"Authorization", "Bearer   "}, 403, 403},
	} {
		g := new(Gate)
		g.SetToken(c.token)
		open := answer(g, Open, request("GET", c.from, c.host, "", c.header...))
		read := answer(g, Read, request("GET", c.from, c.host, "", c.header...))
		change := answer(g, Change, request("POST", c.from, c.host, "", c.header...))
		if open != 200 || read != c.read || change != c.change {
			t.Errorf("%s: open %d, read %d, change %d; want 200, %d, %d", c.name, open, read, change, c.read, c.change)
		}
	}
}

func TestOwnerNeedsNoToken(t *testing.T) {
	r := request("POST", "@", "localhost", "")
	r = r.WithContext(context.WithValue(r.Context(), http.LocalAddrContextKey, &net.UnixAddr{}))
	if got := answer(new(Gate), Change, r); got != 200 {
		t.Errorf("got %d", got)
	}
}

func TestGuessingIsSlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGate()
		for i := range callerBurst {
			if got := guess(g, visitor, "wrong"); got != 401 {
				t.Fatalf("guess %d got %d", i, got)
			}
		}
		if got := guess(g, visitor, token); got != 429 {
			t.Errorf("a guesser who was right at last got %d, and so knows it", got)
		}
		if got := guess(g, loopback, token); got != 200 {
			t.Errorf("loopback got %d", got)
		}
		time.Sleep(callerRefill)
		if got := guess(g, visitor, token); got != 200 {
			t.Errorf("after the wait, got %d", got)
		}
	})
}

func TestManyAddressesGuessNoFaster(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGate()
		guess(g, visitor, token)
		heard := 0
		for i := range 600 {
			if guess(g, fmt.Sprintf("[fd00::%x]:1", i), "wrong") == 401 {
				heard++
			}
		}
		if heard != sharedBurst {
			t.Errorf("%d guesses were heard, want %d", heard, sharedBurst)
		}
		if got := guess(g, visitor, token); got != 200 {
			t.Errorf("a caller who was right before got %d", got)
		}
	})
}

func TestSessions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGate()
		logIn := func(token string) string {
			w := httptest.NewRecorder()
			g.LogIn(w, request("POST", visitor, "ap.lan", fmt.Sprintf(`{"token": %q}`, token)))
			return w.Header().Get("Set-Cookie")
		}
		with := func(cookie string) *http.Request {
			pair, _, _ := strings.Cut(cookie, ";")
			return request("POST", visitor, "ap.lan", "", "Cookie", pair)
		}
		if cookie := logIn("wrong"); cookie != "" {
			t.Errorf("a wrong token got the cookie %s", cookie)
		}
		for name, end := range map[string]func(cookie string){
			"logging out": func(cookie string) { g.LogOut(httptest.NewRecorder(), with(cookie)) },
			"a day":       func(string) { time.Sleep(sessionLifetime) },
			"a new token": func(string) { g.SetToken("other"); g.SetToken(token) },
			"many newer": func(string) {
				for range maxSessions {
					logIn(token)
				}
			},
		} {
			cookie := logIn(token)
			if !strings.Contains(cookie, "HttpOnly; SameSite=Strict") || strings.Contains(cookie, "sesame") {
				t.Errorf("the cookie is %s", cookie)
			}
			g.SetToken(token) // a reload
			before := answer(g, Change, with(cookie))
			end(cookie)
			if after := answer(g, Change, with(cookie)); before != 200 || after != 401 {
				t.Errorf("got %d before %s and %d after", before, name, after)
			}
		}
	})
}

type countedConn struct {
	net.Conn
	from   string
	closed bool
}

func (c *countedConn) Close() error { c.closed = true; return nil }
func (c *countedConn) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(c.from))
}

func TestVisitorsCannotTakeEveryConnection(t *testing.T) {
	h := &headcount{open: map[netip.Addr]int{}}
	var kept []net.Conn
	admit := func(from string, times int) (admitted int) {
		for range times {
			conn := &countedConn{from: from}
			if h.track(conn, http.StateNew); conn.closed {
				h.track(conn, http.StateClosed)
			} else {
				admitted, kept = admitted+1, append(kept, conn)
			}
		}
		return admitted
	}
	if got := admit(visitor, 100); got != maxCallerConnections {
		t.Errorf("one visitor got %d", got)
	}
	for i := range 200 {
		admit(fmt.Sprintf("10.0.3.%d:1", i), 1)
	}
	if remote := len(kept); remote != maxRemoteConnections || admit(loopback, 1000) != maxLocalConnections {
		t.Errorf("visitors got %d, and loopback %d", remote, len(kept)-remote)
	}
	for _, conn := range kept {
		h.track(conn, http.StateClosed)
	}
	if len(h.open) != 0 || h.remote != 0 {
		t.Errorf("%v and %d are still counted", h.open, h.remote)
	}
}

func TestStreamingOutlastsTheWriteTimeout(t *testing.T) {
	const timeout = 20 * time.Millisecond
	read := make(chan struct{})
	server := httptest.NewUnstartedServer(Streaming(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintln(w, "first")
		<-read
		time.Sleep(2 * timeout)
		fmt.Fprintln(w, "second")
	}))
	server.Config.WriteTimeout = timeout
	server.Start()
	defer server.Close()
	response, err := server.Client().Get(server.URL)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	lines := bufio.NewReader(response.Body)
	first, _ := lines.ReadString('\n')
	close(read)
	if rest, err := io.ReadAll(lines); err != nil || first+string(rest) != "first\nsecond\n" {
		t.Errorf("got %q and %q, %v", first, rest, err)
	}
}

func FuzzAVisitorNeedsTheToken(f *testing.F) {
	f.Add("localhost:8090", "Bearer open", "meshcache-8090=x")
	f.Fuzz(func(t *testing.T, host, authorization, cookie string) {
		r := request("GET", visitor, host, "", "Authorization", authorization, "Cookie", cookie)
		if answer(newGate(), Read, r) == http.StatusOK && !strings.Contains(authorization, token) {
			t.Fatal("a visitor was let in")
		}
	})
}

package front

import (
	"bufio"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"meshcache/proxy/internal/message"
)

func newServer(ram int64) *Server { return NewServer(slog.New(slog.DiscardHandler), ram) }

func TestLimitsByVisitorAndInAll(t *testing.T) {
	s := newServer(1 << 30)
	take := func(client netip.Addr, each load) (n int) {
		for s.charge(client, each, false) {
			n++
		}
		return n
	}
	a, b := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
	conns, other, heads := take(a, load{conns: 1}), take(b, load{conns: 1}), take(a, load{headBytes: message.MaxHead})
	if rest := take(netip.IPv6Loopback(), load{conns: 1}); conns != 256 || other != 256 || heads != 16 || rest != 4096-512 {
		t.Errorf("got %d and %d connections, %d large heads, and %d for loopback", conns, other, heads, rest)
	}
	if s.add(b, load{conns: -256}); len(s.clients) != 2 || !s.charge(b, load{conns: 1}, false) {
		t.Errorf("a visitor who left is not forgotten: %v", s.clients)
	}
}

func serve(t testing.TB, handle func(*Conn)) (s *Server, dial func() *net.TCPConn) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s = newServer(1 << 30)
	go s.Serve(l, func(c *Conn) {
		if refusal := c.Serve(func() { handle(c) }); refusal != nil {
			c.Refuse(refusal)
		}
	}, nil)
	t.Cleanup(func() {
		_ = l.Close()
		s.Shutdown(context.Background())
	})
	return s, func() *net.TCPConn {
		conn, err := net.Dial("tcp", l.Addr().String())
		if err != nil {
			panic(err)
		}
		return conn.(*net.TCPConn)
	}
}

func TestAFullServerSaysSo(t *testing.T) {
	s, dial := serve(t, nil)
	s.mu.Lock()
	s.total = s.limit
	s.mu.Unlock()
	conn := dial()
	defer conn.Close()
	if answer, _ := io.ReadAll(conn); !strings.HasPrefix(string(answer), "HTTP/1.1 503") || !strings.Contains(string(answer), "too many connections") {
		t.Errorf("got %q", answer)
	}
}

func TestClassify(t *testing.T) {
	for seen, want := range map[string][2]bool{
		"GET /a HTTP/1.1\r\nHost": {true, true}, "M-SEARCH / HTTP/1.0\n": {true, true}, "GE": {false, false}, "GET /lo": {true, false},
		"GET http://a/ HTTP/1.1\r\n": {false, true}, "GET / HTTP/3\r\n": {false, true}, "SSH-2.0": {false, true}, " /": {false, true},
	} {
		if isHTTP, sure := classify([]byte(seen)); [2]bool{isHTTP, sure} != want {
			t.Errorf("%q: got %t, %t", seen, isHTTP, sure)
		}
	}
}

// FuzzConnection sends any bytes, and wants only well-formed responses back.
func FuzzConnection(f *testing.F) {
	f.Add("GET / HTTP/1.1\r\nHost: a\r\n\r\n\r\nPUT / HTTP/1.1\nHost: a\nTransfer-Encoding: chunked\n\n1\r\nx\r\n0\r\n\r\n")
	f.Add("POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\nabGET")
	_, dial := serve(f, func(c *Conn) {
		if body := c.Body(); body != nil {
			_, _ = io.Copy(io.Discard, body)
		}
		c.Start(message.Head{Status: http.StatusNoContent}, nil)
	})
	f.Fuzz(func(t *testing.T, stream string) {
		classify([]byte(stream))
		conn := dial()
		defer conn.Close()
		_ = conn.SetLinger(0)
		_, _ = io.WriteString(conn, stream)
		_ = conn.CloseWrite()
		for in := bufio.NewReader(conn); ; {
			if _, err := in.Peek(1); err != nil {
				return
			}
			response, err := http.ReadResponse(in, nil)
			if err != nil {
				t.Fatal(err)
			}
			_, _ = io.Copy(io.Discard, response.Body)
			_ = response.Body.Close()
		}
	})
}

func TestAConnectionKeepsNoFormerHead(t *testing.T) {
	kept := make(chan string, 2)
	_, dial := serve(t, func(c *Conn) {
		kept <- string(c.Request.Fields[:cap(c.Request.Fields)].Block())
		c.Start(message.Head{Status: http.StatusNoContent}, nil)
	})
	conn := dial()
	defer conn.Close()
	_, _ = io.WriteString(conn, "GET / HTTP/1.1\r\nHost: a\r\nX: former\r\n\r\nGET / HTTP/1.1\r\nHost: a\r\n\r\n")
	if first, second := <-kept, <-kept; !strings.Contains(first, "former") || strings.Contains(second, "former") {
		t.Errorf("it holds %q, then %q", first, second)
	}
}

func TestStreamsCountAsConnections(t *testing.T) {
	s, client := newServer(1<<30), netip.MustParseAddr("10.0.0.1")
	impatient := func() context.Context { return nil }
	var last func()
	for range clientLimit.conns {
		last, _ = s.Stream(client, new(message.Request), impatient)
	}
	_, over := s.Stream(client, new(message.Request), impatient)
	go last()
	if _, again := s.Stream(client, new(message.Request), t.Context); over == nil || again != nil {
		t.Errorf("got %v, then %v", over, again)
	}
}

func TestLimitsFollowTheRAMAndSayWhenToGoAround(t *testing.T) {
	s, each := newServer(128<<20), load{conns: 1, memory: connMemory}
	taken := 0
	for s.charge(netip.IPv6Loopback(), each, false) {
		taken++
	}
	if overloaded := <-s.Overloaded(); taken < 4*128 || taken > 5*128 || !overloaded {
		t.Errorf("it took %d connections, and overloaded is %t", taken, overloaded)
	}
	for left := taken; left > taken/2; left-- {
		if s.add(netip.IPv6Loopback(), each.negated()); left > taken*3/4 && len(s.Overloaded()) > 0 {
			t.Fatalf("the verdict changed with %d left", left)
		}
	}
	if <-s.Overloaded() {
		t.Error("it is still overloaded at half the limit")
	}
}

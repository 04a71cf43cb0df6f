//go:build system

// Package ap_test checks one access point from outside, with real nftables.
package ap_test

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

const intercepting = "config intercept 'intercept'\n list interface 'ap0'\n"

type scene struct {
	*rig.Venue
	t      *testing.T
	ap     *rig.AP
	agent  *rig.Agent
	origin rig.Origin
}

func newScene(t *testing.T, add func(*rig.Venue) *rig.AP, config string) *scene {
	s := &scene{Venue: rig.NewVenue(t), t: t}
	s.ap = add(s.Venue)
	s.Web.Serve(t, ":80", &s.origin)
	s.agent = rig.StartAgent(t, s.ap.Host, config)
	return s
}

func bothKinds(t *testing.T, test func(*testing.T, func(*rig.Venue) *rig.AP)) {
	t.Run("bridged", func(t *testing.T) { test(t, (*rig.Venue).AddBridgedAP) })
	t.Run("routed", func(t *testing.T) { test(t, (*rig.Venue).AddRoutedAP) })
}

// curl downloads as the visitor, checks the bytes, and returns Cache-Status.
func (s *scene) curl(host string, c rig.Content, flags ...string) string {
	s.t.Helper()
	path := filepath.Join(s.t.TempDir(), "body")
	status := s.ap.Visitor.Sh(s.t, "curl -fsS -m 30 -w '%header{cache-status}' -o "+path+" "+strings.Join(flags, " ")+" http://"+host+c.Path())
	body, err := os.Open(path)
	rig.Must(s.t, err)
	defer body.Close()
	if n, err := c.Check(body, 0); err != nil || n != c.Size {
		s.t.Fatalf("got %d of %d bytes: %v", n, c.Size, err)
	}
	return status
}

func (s *scene) wantCached(host, name string) {
	s.t.Helper()
	c, before := rig.Content{Name: name, Size: 2_500_000}, s.origin.Requests.Load()
	first, second := s.curl(host, c), s.curl(host, c)
	if fetches := s.origin.Requests.Load() - before; !strings.Contains(first, "stored") || !strings.Contains(second, "; hit") || fetches != 1 {
		s.t.Errorf("%s: got %q, then %q, with %d origin requests", host, first, second, fetches)
	}
}

func (s *scene) direct() bool { return s.curl(rig.WebName, rig.Content{Name: "probe", Size: 10}) == "" }

// await waits for a change of rules or links, which may cost a probe its connection.
func (s *scene) await(what string, direct bool) {
	s.t.Helper()
	rig.Eventually(s.t, what, func() bool {
		status, err := s.ap.Visitor.Command("curl", "-fs", "-m", "5", "-o", "/dev/null", "-w", "%header{cache-status}", "http://"+rig.WebName+"/10/probe").Output()
		return err == nil && (len(status) == 0) == direct
	})
}

func TestTheSecondDownloadComesFromTheAP(t *testing.T) {
	bothKinds(t, func(t *testing.T, add func(*rig.Venue) *rig.AP) {
		s := newScene(t, add, intercepting)
		s.wantCached(rig.WebName, "four")
		s.wantCached("six."+rig.WebName, "six")
		s.wantCached("["+rig.WebAddress6+"]", "literal")
		if n := s.agent.Status().Requests; n.Hit != 3 || n.Miss != 3 || n.Pass+n.Peer+n.Error != 0 {
			t.Errorf("the status counts %+v", n)
		}
	})
}

func TestEitherValueOfBridgeNetfilter(t *testing.T) {
	s := newScene(t, (*rig.Venue).AddBridgedAP, intercepting)
	for _, value := range []string{"0", "1"} {
		s.ap.Sh(t, "for f in /proc/sys/net/bridge/bridge-nf-call-ip*tables; do echo "+value+" >$f; done")
		s.wantCached(rig.WebName, "four"+value)
		s.wantCached("six."+rig.WebName, "six"+value)
	}
}

func TestRulesGoWithTheProcess(t *testing.T) {
	bothKinds(t, func(t *testing.T, add func(*rig.Venue) *rig.AP) {
		s := newScene(t, add, intercepting)
		for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
			if s.direct() {
				t.Fatal("not intercepted")
			}
			if code := s.agent.Stop(signal); signal == syscall.SIGTERM && code != 0 {
				t.Errorf("exit code %d", code)
			}
			if rules := s.ap.Sh(t, "nft list ruleset"); rules != "" || !s.direct() {
				t.Errorf("after %v these are left:\n%s", signal, rules)
			}
			s.agent.Start()
		}
	})
}

func TestRulesOutlastAFirewallFlush(t *testing.T) {
	bothKinds(t, func(t *testing.T, add func(*rig.Venue) *rig.AP) {
		s := newScene(t, add, intercepting)
		s.ap.Sh(t, "nft add table inet fw4; nft flush ruleset; nft delete table inet meshcache 2>/dev/null || true")
		if tables := s.ap.Sh(t, "nft list tables"); strings.Contains(tables, "fw4") {
			t.Fatalf("the flush did nothing:\n%s", tables)
		}
		s.wantCached(rig.WebName, "after")
	})
}

func TestBypassLists(t *testing.T) {
	bothKinds(t, func(t *testing.T, add func(*rig.Venue) *rig.AP) {
		s := newScene(t, add, intercepting)
		mac := strings.TrimSpace(s.ap.Visitor.Sh(t, "cat /sys/class/net/eth0/address"))
		for _, line := range []string{
			"list bypass_client " + s.ap.VisitorAddress,
			"list bypass_client " + mac,
			"list bypass_destination 198.51.100.0/24\n list bypass_destination 198.51.100.8/30\n list bypass_destination 198.51.101.0/24",
			"option enabled 0",
		} {
			s.agent.Reload(intercepting + line)
			s.await(line+" applies", true)
			s.agent.Reload(intercepting + "list bypass_client 10.9.9.9\n list bypass_destination 198.51.100.11")
			s.await(line+" is undone", false)
		}
	})
}

func TestLinksThatComeAndGo(t *testing.T) {
	s := newScene(t, (*rig.Venue).AddBridgedAP, "config intercept\n list interface late0")
	if problem := s.agent.Status().Intercept.Problem; !strings.Contains(problem, "late0") || !s.direct() {
		t.Errorf("the problem is %q", problem)
	}
	s.ap.Sh(t, "ip link set ap0 down; ip link set ap0 name late0 up")
	s.await("the port is intercepted", false)

	s.ap.Sh(t, "ip link set br-lan address 02:00:00:00:99:99")
	rig.Eventually(t, "the rules have the new address", func() bool {
		return strings.Contains(s.ap.Sh(t, "nft list table bridge meshcache"), "02:00:00:00:99:99")
	})
	s.Gateway.Sh(t, "ip neigh flush all")
	s.wantCached(rig.WebName, "moved")

	s.ap.Sh(t, "ip addr flush dev br-lan scope global")
	rig.Eventually(t, "a bridge with no address is left alone", func() bool { return len(s.agent.Status().Intercept.Ports) == 0 })
	if !s.direct() {
		t.Error("still intercepted")
	}
}

func (s *scene) dial(address string) net.Conn {
	conn, err := s.ap.Visitor.Dial(s.t.Context(), "tcp", address)
	rig.Must(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	rig.Must(s.t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	return conn
}

func TestWhatIsNotHTTPPassesThrough(t *testing.T) {
	v := rig.NewVenue(t)
	s := &scene{Venue: v, t: t, ap: v.AddBridgedAP()}
	s.agent = rig.StartAgent(t, s.ap.Host, intercepting)
	echo := v.Web.Listen(t, ":80")
	go func() {
		for {
			conn, err := echo.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				_, _ = io.WriteString(conn, "ready\n")
				_, _ = io.Copy(conn, conn)
			}()
		}
	}()
	openings := []string{"", "\x16\x03\x01binary", "PING", "PRI * HTTP/2.0\r\n\r\n", "GET /old-style\r\n", "OPTIONS / RTSP/1.0\r\n\r\n"}
	for _, opening := range openings {
		conn := s.dial(rig.WebAddress + ":80")
		_, _ = io.WriteString(conn, opening)
		in := bufio.NewReader(conn)
		banner, _ := in.ReadString('\n')
		_, _ = io.WriteString(conn, "more")
		rig.Must(t, conn.(*net.TCPConn).CloseWrite())
		if rest, err := io.ReadAll(in); banner != "ready\n" || string(rest) != opening+"more" || err != nil {
			t.Errorf("%q: got %q, %q, %v", opening, banner, rest, err)
		}
	}
	if n := s.agent.Status().Requests.Pass; n != len(openings) {
		t.Errorf("%d connections went through the agent, want %d", n, len(openings))
	}
}

func (s *scene) ask(conn net.Conn, host string) (int, string) {
	s.t.Helper()
	_, _ = io.WriteString(conn, "GET /5/x HTTP/1.1\r\nHost: "+host+"\r\n\r\n")
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	rig.Must(s.t, err)
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, response.Header.Get("Cache-Status") + " " + string(text)
}

func TestDestinations(t *testing.T) {
	s := newScene(t, (*rig.Venue).AddBridgedAP, intercepting)
	const web = rig.WebAddress + ":80"
	var internal, own, other rig.Origin
	s.Gateway.Serve(t, "10.0.0.1:80", &internal)
	s.ap.Serve(t, ":80", &own)
	s.Gateway.Serve(t, "198.51.100.1:80", &other)

	for _, host := range []string{"10.0.0.1", "localhost", "127.0.0.1", s.ap.Address, "[::ffff:127.0.0.1]", "0.0.0.0"} {
		if status, text := s.ask(s.dial(web), host); status != http.StatusOK || !strings.Contains(text, "fwd=bypass") {
			t.Errorf("Host %s: got %d %s", host, status, text)
		}
	}
	if n := internal.Requests.Load() + own.Requests.Load(); n != 0 {
		t.Errorf("%d requests reached internal servers", n)
	}
	for _, host := range []string{"10.0.0.1", s.ap.Address} {
		if status, text := s.ask(s.dial(host+":80"), host); status != http.StatusOK || strings.Contains(text, "meshcache") {
			t.Errorf("%s, which the visitor can reach: got %d %q", host, status, text)
		}
	}
	if _, text := s.ask(s.dial("198.51.100.1:80"), rig.WebName); other.Requests.Load() != 0 || !strings.Contains(text, "stored") {
		t.Errorf("the visitor chose the server for a stored name: %q", text)
	}
	for range 2 {
		if status, text := s.ask(s.dial("198.51.100.1:80"), "unknown.example"); status != http.StatusOK || !strings.Contains(text, "fwd=bypass") {
			t.Errorf("a name that does not resolve: got %d %q", status, text)
		}
	}
	if status, text := s.ask(s.dial(s.ap.Address+":3129"), rig.WebName); status != http.StatusBadRequest || !strings.Contains(text, "intercepted") {
		t.Errorf("a direct connection: got %d %q", status, text)
	}

	s.agent.Reload("list allow_origin 10.0.0.0/24\n" + intercepting)
	rig.Eventually(t, "the rules follow", func() bool { return s.curl("10.0.0.1", rig.Content{Name: "probe", Size: 10}) != "" })
	allowed := rig.Content{Name: "allowed", Size: 5}
	if first, second := s.curl("10.0.0.1", allowed), s.curl("10.0.0.1", allowed); !strings.Contains(first, "stored") || !strings.Contains(second, "; hit") {
		t.Errorf("from an allowed origin: got %q, then %q", first, second)
	}
}

func TestAVisitorWhoConnectsAheadOfTimeIsStillCached(t *testing.T) {
	s := newScene(t, (*rig.Venue).AddBridgedAP, intercepting)
	conn := s.dial(rig.WebAddress + ":80")
	rig.Eventually(t, "the agent listens for the server to speak first", func() bool {
		return strings.Contains(s.Web.Sh(t, "ss -tnH"), s.ap.Address)
	})
	if status, text := s.ask(conn, rig.WebName); status != http.StatusOK || !strings.Contains(text, "stored") {
		t.Errorf("got %d %q", status, text)
	}
}

func TestALoopGetsACleanError(t *testing.T) {
	s := newScene(t, (*rig.Venue).AddRoutedAP, intercepting)
	// The gateway sends the AP's own requests back to it, as a second
	// interceptor that is set up wrongly would.
	s.Gateway.Sh(t, "echo 0 >/proc/sys/net/bridge/bridge-nf-call-iptables")
	s.Gateway.Sh(t, `nft 'add table ip t; add chain ip t pre { type nat hook prerouting priority -100; }
		add chain ip t post { type nat hook postrouting priority 100; }
		add rule ip t pre ip saddr `+s.ap.Address+` tcp dport 80 dnat to `+s.ap.Address+`:8081; add rule ip t post tcp dport 8081 masquerade'`)
	s.ap.Sh(t, `nft 'add table ip t; add chain ip t pre { type nat hook prerouting priority -100; }
		add rule ip t pre tcp dport 8081 redirect to :3129'`)
	if status, text := s.ask(s.dial(rig.WebAddress+":80"), rig.WebName); status != http.StatusLoopDetected {
		t.Errorf("got %d %q", status, text)
	}
}

func TestDownloadsOutlastAChangeOfRules(t *testing.T) {
	bothKinds(t, func(t *testing.T, add func(*rig.Venue) *rig.AP) {
		s := newScene(t, add, "")
		client, c := &http.Client{Transport: s.ap.Visitor.Transport(t, rig.WebAddress)}, rig.Content{Name: "long", Size: 64 << 20}
		for _, next := range []struct {
			config string
			direct bool
		}{{intercepting, false}, {intercepting + "list bypass_client " + s.ap.VisitorAddress, true}} {
			client.CloseIdleConnections()
			response, err := client.Get("http://" + rig.WebName + c.Path())
			rig.Must(t, err)
			s.agent.Reload(next.config)
			s.await("the rules have changed", next.direct)
			if n, err := c.Check(response.Body, 0); err != nil || n != c.Size {
				t.Errorf("got %d bytes and %v", n, err)
			}
			rig.Must(t, response.Body.Close())
		}
	})
}

func TestAZoneThatRejectsInputNeedsOnlyTheMark(t *testing.T) {
	bothKinds(t, func(t *testing.T, add func(*rig.Venue) *rig.AP) {
		s := newScene(t, add, intercepting)
		s.ap.Sh(t, `nft 'add table ip zone; add chain ip zone input { type filter hook input priority 0; }
			add rule ip zone input ct state established accept; add rule ip zone input mark & 0x10000000 != 0 accept
			add rule ip zone input reject'`)
		s.wantCached(rig.WebName, "guest")
	})
}

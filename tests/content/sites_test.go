//go:build system

package content

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/coder/websocket"

	"meshcache/tests/internal/rig"
)

func greeting(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/socket" {
		if ws, err := websocket.Accept(w, r, nil); err == nil {
			conn := websocket.NetConn(context.Background(), ws, websocket.MessageText)
			defer conn.Close()
			_, _ = io.Copy(conn, conn)
		}
		return
	}
	w.Header().Set("Cache-Control", "max-age=3600")
	body, _ := io.ReadAll(r.Body)
	if r.TLS != nil {
		_, _ = io.WriteString(w, "secure ")
	}
	_, _ = io.WriteString(w, r.Host+string(body))
}

func (e *expo) want(got, want seen) {
	e.t.Helper()
	if strings.Contains(got.cacheStatus, want.cacheStatus) && (want.cacheStatus != "" || got.cacheStatus == "") {
		want.cacheStatus = got.cacheStatus
	}
	if want.body == "" {
		want.body = got.body
	}
	if got != want {
		e.t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestASiteIsCachedAndNothingElseIsTouched(t *testing.T) {
	e := newExpo(t, 1, "option tls_listen 127.0.0.1:3443", http.HandlerFunc(greeting))
	one, two := e.visitor(0, false), e.visitor(0, true)
	e.want(e.visit(one, site), seen{200, "HTTP/1.1", "on the AP", "stored", "secure " + siteHost})
	e.want(e.visit(two, site), seen{200, "HTTP/2.0", "on the AP", "; hit", "secure " + siteHost})
	e.want(e.visit(one, "http://"+siteHost), seen{200, "HTTP/1.1", "", "stored", siteHost})
	e.want(e.visit(two, "https://"+otherHost), seen{200, "HTTP/2.0", "unrelated", "", "secure " + otherHost})
	e.want(e.visit(one, site, func(r *http.Request) { r.Host = otherHost }), seen{421, "HTTP/1.1", "on the AP", "error", ""})
	e.want(e.visit(two, site+"/form", func(r *http.Request) { r.Method, r.Body = "POST", io.NopCloser(strings.NewReader("!")) }),
		seen{200, "HTTP/2.0", "on the AP", "fwd=method", "secure " + siteHost + "!"})

	ws, _, err := websocket.Dial(t.Context(), site+"/socket", &websocket.DialOptions{HTTPClient: one}) //nolint:bodyclose // the library does
	rig.Must(t, err)
	defer func() { _ = ws.CloseNow() }()
	rig.Must(t, ws.Write(t.Context(), websocket.MessageText, []byte("echo")))
	if _, echo, err := ws.Read(t.Context()); string(echo) != "echo" {
		t.Errorf("the WebSocket gave %q, %v", echo, err)
	}

	onAP := func(edit func(*http.Transport)) *http.Client {
		transport := e.aps[0].Transport(t, "127.0.0.1")
		transport.TLSClientConfig = one.Transport.(*http.Transport).TLSClientConfig
		edit(transport)
		return &http.Client{Transport: transport}
	}
	e.want(e.visit(onAP(func(*http.Transport) {}), site+":3443"), seen{200, "HTTP/1.1", "on the AP", "; hit", "secure " + siteHost})
	explicit := onAP(func(t *http.Transport) { t.Proxy = http.ProxyURL(&url.URL{Host: e.agents[0].Proxy}) })
	e.want(e.visit(explicit, site), seen{200, "HTTP/1.1", "on the AP", "; hit", "secure " + siteHost})
	e.want(e.visit(explicit, "https://"+otherHost), seen{200, "HTTP/1.1", "unrelated", "", "secure " + otherHost})
}

func TestQUICToASiteIsRefusedAtOnce(t *testing.T) {
	e := newExpo(t, 1, "", http.HandlerFunc(greeting))
	e.cutUplink() // so that only the AP can refuse
	conn, err := e.aps[0].Visitor.Dial(t.Context(), "udp", rig.WebAddress+":443")
	rig.Must(t, err)
	defer conn.Close()
	rig.Must(t, conn.SetDeadline(time.Now().Add(20*time.Second)))
	_, _ = conn.Write(make([]byte, 1200))
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("got %v", err)
	}
}

func TestTheDivertedAddressesFollowDNS(t *testing.T) {
	e := newExpo(t, 1, "", http.HandlerFunc(greeting))
	e.Web.Sh(t, "ip addr add 198.51.100.11/24 dev eth0")
	certificateAt := func(address string) string {
		conn, err := e.aps[0].Visitor.Dial(t.Context(), "tcp", net.JoinHostPort(address, "443"))
		rig.Must(t, err)
		defer conn.Close()
		secure := tls.Client(conn, &tls.Config{ServerName: siteHost, InsecureSkipVerify: true})
		rig.Must(t, secure.Handshake())
		return secure.ConnectionState().PeerCertificates[0].Subject.CommonName
	}
	if got := certificateAt("198.51.100.11"); got != "at the origin" {
		t.Errorf("an address that the site does not have shows %q", got)
	}
	e.aps[0].SetHosts(t, "198.51.100.11 "+siteHost+"\n"+rig.WebAddress6+" "+siteHost)
	addresses := []string{"198.51.100.11", rig.WebAddress6, rig.WebAddress}
	rig.Eventually(t, "the rules have the new addresses", func() bool { return len(e.agents[0].Status().Intercept.SiteAddresses) == len(addresses) })
	for _, address := range addresses {
		if got := certificateAt(address); got != "on the AP" {
			t.Errorf("%s shows %q", address, got)
		}
	}
}

func TestCertificates(t *testing.T) {
	e := newExpo(t, 1, "", http.HandlerFunc(greeting))
	for _, step := range []struct {
		files                *credential
		certificate, problem string
	}{
		{issue(t, e.authority, "expired", -time.Hour, siteHost), "at the origin", "expired"},
		{issue(t, e.authority, "renewed", day, siteHost), "renewed", ""},
		{issue(t, e.authority, "misnamed", day, otherHost), "at the origin", "does not cover"},
		{&credential{certPath: "/dev/null", keyPath: "/dev/null"}, "at the origin", "not a PEM"},
		{issue(t, e.authority, "mended", day, siteHost), "mended", ""},
	} {
		e.onAP.replaceWith(t, step.files)
		rig.Eventually(t, "the status says "+step.problem, func() bool {
			var status struct {
				Healthy bool
				Sites   []struct{ Problem string }
			}
			e.agents[0].GetJSON("/api/v1/status", &status)
			problem := status.Sites[0].Problem
			return strings.Contains(problem, step.problem) && (problem == "") == (step.problem == "") && (problem == "" || !status.Healthy)
		})
		if got := e.visit(e.visitor(0, true), site); got.certificate != step.certificate || got.status != 200 {
			t.Errorf("with %q: got %+v", step.problem, got)
		}
	}

	e.agents[0].Reload(e.config + " option origin https://" + otherHost)
	e.want(e.visit(e.visitor(0, true), site+"/moved"), seen{200, "HTTP/2.0", "mended", "stored", "secure " + otherHost})
	e.agents[0].Reload(e.config + " option origin https://" + rig.WebName) // whose server has no such certificate
	e.want(e.visit(e.visitor(0, true), site+"/forged"), seen{200, "HTTP/2.0", "at the origin", "", "secure " + siteHost})
	var status struct {
		Healthy bool
		Sites   []struct{ Problem string }
	}
	if e.agents[0].GetJSON("/api/v1/status", &status); status.Healthy || !strings.Contains(status.Sites[0].Problem, "cannot verify") {
		t.Errorf("with an origin that cannot be verified, the status has %+v", status)
	}
}

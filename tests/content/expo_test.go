//go:build system

package content

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

const (
	siteHost  = "app.expo.example"
	otherHost = "shop.other.example"
	site      = "https://" + siteHost
	meshed    = "config mesh\n option key 8f1c0a7be2d94c35a6f07e1b52c8d3946a0be7f1c25d8e3470b9a6c1f2e3d4b5\n"
	day       = 24 * time.Hour
)

// An expo is bridged APs in one mesh, and a web server that has the venue's
// site and an unrelated one on the same address.
type expo struct {
	*rig.Venue
	t      *testing.T
	aps    []*rig.AP
	agents []*rig.Agent
	config string

	authority, onAP, atOrigin, unrelated *credential
}

// newExpo leaves port 80 to another server if there is no handler.
func newExpo(t *testing.T, aps int, main string, handler http.Handler) *expo {
	e := &expo{Venue: rig.NewVenue(t), t: t, authority: issue(t, nil, "authority", day)}
	e.onAP, e.atOrigin = issue(t, e.authority, "on the AP", day, siteHost), issue(t, e.authority, "at the origin", day, siteHost)
	e.unrelated = issue(t, e.authority, "unrelated", day, otherHost)
	secure := &http.Server{
		Handler: handler, ErrorLog: log.New(io.Discard, "", 0),
		TLSConfig: &tls.Config{Certificates: []tls.Certificate{e.atOrigin.Certificate, e.unrelated.Certificate}},
	}
	l := e.Web.Listen(t, ":443")
	go func() { _ = secure.ServeTLS(l, "", "") }()
	t.Cleanup(func() { _ = secure.Close() })
	if handler != nil {
		e.Web.Serve(t, ":80", handler)
	}

	e.config = fmt.Sprintf("%s\nconfig intercept\n list interface ap0\n%sconfig site expo\n list host %s\n option cert %s\n option key %s\n",
		main, meshed, siteHost, e.onAP.certPath, e.onAP.keyPath)
	for range aps {
		ap := e.AddBridgedAP()
		ap.SetHosts(t, rig.WebAddress+" "+siteHost+" "+otherHost+" "+rig.WebName)
		agent := rig.NewAgent(t, ap.Host, e.config)
		agent.Env = []string{"SSL_CERT_FILE=" + e.authority.certPath}
		agent.Start()
		e.aps, e.agents = append(e.aps, ap), append(e.agents, agent)
	}
	for _, agent := range e.agents {
		rig.Eventually(t, "the mesh is whole and the site is diverted", func() bool {
			s := agent.Status()
			return len(s.Mesh.Members) == aps && len(s.Intercept.SiteAddresses) > 0
		})
	}
	return e
}

// awaitHints waits until an AP has heard of all that the others hold.
func (e *expo) awaitHints(ap int) {
	e.t.Helper()
	rig.Eventually(e.t, "the hints have arrived", func() bool {
		var status struct{ Mesh struct{ Hints int } }
		e.agents[ap].GetJSON("/api/v1/status", &status)
		return status.Mesh.Hints > 0 && status.Mesh.Hints >= e.objects()-e.agents[ap].Status().Store.Objects
	})
}

func (e *expo) objects() (total int) {
	for _, agent := range e.agents {
		total += agent.Status().Store.Objects
	}
	return total
}

// visitor returns a client behind an AP that trusts only the authority.
func (e *expo) visitor(ap int, http2 bool) *http.Client {
	transport := e.aps[ap].Visitor.Transport(e.t, rig.WebAddress)
	transport.TLSClientConfig, transport.ForceAttemptHTTP2 = &tls.Config{RootCAs: x509.NewCertPool()}, http2
	transport.TLSClientConfig.RootCAs.AddCert(e.authority.Leaf)
	return &http.Client{Transport: transport, Timeout: 40 * time.Second}
}

// A seen is what a visitor can tell of a response.
type seen struct {
	status                                int
	proto, certificate, cacheStatus, body string
}

func (e *expo) visit(client *http.Client, url string, edits ...func(*http.Request)) seen {
	e.t.Helper()
	request, err := http.NewRequest(http.MethodGet, url, nil)
	rig.Must(e.t, err)
	for _, edit := range edits {
		edit(request)
	}
	response, err := client.Do(request)
	rig.Must(e.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	rig.Must(e.t, err)
	s := seen{status: response.StatusCode, proto: response.Proto, cacheStatus: response.Header.Get("Cache-Status"), body: string(body)}
	if response.TLS != nil {
		s.certificate = response.TLS.PeerCertificates[0].Subject.CommonName
	}
	return s
}

// uplinkCost returns the bytes that came down the uplink while something was done, by the gateway's own count.
func (e *expo) uplinkCost(do func()) int64 {
	e.t.Helper()
	received := func() int64 {
		count, err := strconv.ParseInt(strings.TrimSpace(e.Gateway.Sh(e.t, "cat /sys/class/net/wan/statistics/rx_bytes")), 10, 64)
		rig.Must(e.t, err)
		return count
	}
	before := received()
	do()
	return received() - before
}

// cutUplink drops everything without a word, as a dead line does.
func (e *expo) cutUplink() {
	e.Gateway.Sh(e.t, `nft 'add table inet cut; add chain inet cut wan { type filter hook forward priority 0; }
		add rule inet cut wan oifname wan drop; add rule inet cut wan iifname wan drop'`)
}

func (e *expo) mendUplink() { e.Gateway.Sh(e.t, "nft delete table inet cut") }

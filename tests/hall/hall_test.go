//go:build system

package hall

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"

	"meshcache/tests/internal/rig"
)

// The APs, from the gateway outward.
const (
	ap1 = iota
	ap2
	ap3
	aps
)

// Where a visitor finds the web's server. The sites are the venue's own.
const (
	web   = "http://" + rig.WebName
	web6  = "http://six." + rig.WebName
	site  = "https://" + rig.SiteName
	site6 = "https://six." + rig.SiteName
	// other is HTTPS that no agent has a part in.
	other  = "https://" + rig.OtherName
	other6 = "https://six." + rig.OtherName
)

// A hall is a chain of APs with a server on the web. It has any rig.Content, and
// echoes on a WebSocket at /socket.
type hall struct {
	*rig.Chain
	t      testing.TB
	origin rig.Origin
	mux    http.ServeMux // a scene may add to what the server has
	agents []*rig.Agent  // one for each AP, or none

	// Options may change these.
	main, intercept string // lines for those sections of the config
	authority, onAP *rig.Credential
	prepare         []func(ap int, agent *rig.Agent) // called before each agent starts

	stick string // where AP 3 has one mounted

	outcomes outcomes
	requests sync.WaitGroup
	visitors int
}

// An option changes a hall once it is wired, and before its agents start.
type option func(*hall)

func withMain(lines string) option      { return func(h *hall) { h.main += lines + "\n" } }
func withIntercept(lines string) option { return func(h *hall) { h.intercept += lines + "\n" } }

// beforeStart can change an agent's Env, or mount something at its CacheDir.
func beforeStart(prepare func(ap int, agent *rig.Agent)) option {
	return func(h *hall) { h.prepare = append(h.prepare, prepare) }
}

const certificateLife = 30 * 24 * time.Hour

var siteNames = []string{rig.SiteName, "six." + rig.SiteName}

func newHall(t testing.TB, agents bool, options []option) *hall {
	h := &hall{Chain: rig.NewChain(t, aps), t: t, authority: rig.Issue(t, nil, "authority", certificateLife)}
	h.onAP = rig.Issue(t, h.authority, "on the AP", certificateLife, siteNames...)
	for _, apply := range options {
		apply(h)
	}
	h.serve()
	if agents {
		h.startAgents()
	}
	return h
}

func (h *hall) serve() {
	h.mux.Handle("/", &h.origin)
	h.mux.HandleFunc("/socket", func(w http.ResponseWriter, r *http.Request) {
		if ws, err := websocket.Accept(w, r, nil); err == nil {
			conn := websocket.NetConn(context.Background(), ws, websocket.MessageBinary)
			defer conn.Close()
			_, _ = io.Copy(conn, conn)
		}
	})
	h.Web.Serve(h.t, ":80", &h.mux)
	own := rig.Issue(h.t, h.authority, "at the origin", certificateLife, append([]string{rig.OtherName, "six." + rig.OtherName}, siteNames...)...)
	secure := &http.Server{Handler: &h.mux, ErrorLog: log.New(io.Discard, "", 0), TLSConfig: &tls.Config{Certificates: []tls.Certificate{own.Certificate}}}
	l := h.Web.Listen(h.t, ":443")
	go func() { _ = secure.ServeTLS(l, "", "") }()
	h.t.Cleanup(func() { _ = secure.Close() })
}

func (h *hall) config(ap int) string {
	return fmt.Sprintf(`option name ap%d
		%s
		config intercept
			list interface ap0
			%s
		config mesh
			option key 8f1c0a7be2d94c35a6f07e1b52c8d3946a0be7f1c25d8e3470b9a6c1f2e3d4b5
		config site expo
			list host %s
			list host %s
			option cert %s
			option key %s
		`, ap+1, h.main, h.intercept, siteNames[0], siteNames[1], h.onAP.CertPath, h.onAP.KeyPath)
}

func (h *hall) startAgents() {
	for ap, bridge := range h.APs {
		agent := rig.NewAgent(h.t, bridge.Host, h.config(ap))
		agent.Env = []string{"SSL_CERT_FILE=" + h.authority.CertPath}
		for _, prepare := range h.prepare {
			prepare(ap, agent)
		}
		agent.Start()
		h.agents = append(h.agents, agent)
	}
	for ap := range h.agents {
		h.await(ap, "the mesh is whole and the sites are diverted", func(s rig.Status) bool {
			return len(s.Mesh.Members) == aps && len(s.Intercept.SiteAddresses) == len(siteNames)
		})
	}
}

// meetSites has the visitor's AP try the sites' origin. Until it has, a busy
// machine may make it send a visitor around the cache.
func (v *visitor) meetSites() {
	for _, base := range []string{site, site6} {
		v.comesTo(base, noStore("hello", 1), throughAnAP)
	}
}

// at does something to an AP's agent, if there is one.
func (h *hall) at(ap int, do func(*rig.Agent)) {
	if h.agents != nil {
		do(h.agents[ap])
	}
}

// await waits for the status of an AP's agent, if there is one.
func (h *hall) await(ap int, what string, holds func(rig.Status) bool) {
	h.t.Helper()
	if h.agents != nil {
		rig.Eventually(h.t, what, func() bool { return holds(h.agents[ap].Status()) })
	}
}

func (h *hall) logs() string {
	var all strings.Builder
	for ap, agent := range h.agents {
		text := agent.Log()
		fmt.Fprintf(&all, "the log of AP %d:\n%s", ap+1, text[max(len(text)-3000, 0):])
	}
	return all.String()
}

// wait returns when every request has ended.
func (h *hall) wait() { h.requests.Wait() }

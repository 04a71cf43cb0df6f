package agent

import (
	"encoding/json"
	"net"
	"net/http"
	"net/netip"
	"time"

	"meshcache/agent/internal/config"
	"meshcache/proxy"
)

// operator is what the agent offers the person who runs it.
type operator struct{ server *http.Server }

func (a *agent) configureOperator(*config.Config) {
	if a.operator.server != nil {
		return
	}
	routes := http.NewServeMux()
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("ok\n")) })
	routes.HandleFunc("GET /api/v1/status", func(w http.ResponseWriter, r *http.Request) {
		if client, _ := netip.ParseAddrPort(r.RemoteAddr); !client.Addr().IsLoopback() {
			http.Error(w, "only loopback may read this", http.StatusForbidden)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(a.status())
	})
	a.operator.server = &http.Server{Handler: routes, ReadHeaderTimeout: 10 * time.Second}
}

func (a *agent) serveStatus(l net.Listener) { _ = a.operator.server.Serve(l) }
func (a *agent) stopOperator()              { _ = a.operator.server.Close() }

// Hooks for what the operator's tools need of the other parts.
func (a *agent) tickOperator()                             {}
func (a *agent) observer(*config.Config) func(proxy.Event) { return nil }
func (a *agent) summary() []byte                           { return nil }
func (a *agent) applyNotice([]byte)                        {}
func (a *agent) missedNotices()                            { _, _ = a.proxy.PurgePrefix("") }

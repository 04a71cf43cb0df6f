package agent

import (
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"meshcache/agent/internal/access"
	"meshcache/agent/internal/accesslog"
	"meshcache/agent/internal/api"
	"meshcache/agent/internal/config"
	"meshcache/agent/internal/history"
	"meshcache/proxy"
)

// operator is what the agent offers the person who runs it.
type operator struct {
	server    *http.Server
	gate      access.Gate
	accessLog *accesslog.Log
	history   history.History
	summary   atomic.Pointer[summary]     // as of the last tick
	profile   atomic.Pointer[api.Profile] // likewise
	profiles  profiles
	scanning  chan struct{} // one walk of the store at a time
}

func (a *agent) configureOperator(c *config.Config) {
	o := &a.operator
	o.gate.SetToken(c.AdminToken)
	if o.server == nil {
		o.accessLog, o.scanning = accesslog.Open(), make(chan struct{}, 1)
		o.server = access.NewServer(a.routes())
		a.serveOwner(c)
	}
	o.accessLog.SetPath(c.AccessLog)
}

func (a *agent) serveOwner(c *config.Config) {
	l, err := api.ListenForOwner(c.Path)
	if err != nil {
		a.log.Warn("commands will need status_listen and admin_token; does another agent run from this config?", "reason", err)
		return
	}
	a.running.Go(func() { a.serveStatus(l) })
}

func (a *agent) serveStatus(l net.Listener) { _ = a.operator.server.Serve(l) }

func (a *agent) stopOperator() {
	_ = a.operator.server.Close()
	a.operator.accessLog.Close()
}

func (a *agent) tickOperator() {
	s := a.ownStatus()
	own, profile := summarise(s), a.profile(s)
	own.profile = profileSum(profile)
	a.operator.profile.Store(&profile)
	a.operator.summary.Store(own)
	a.operator.history.Record(time.Since(a.started), api.Point{
		Requests: s.Requests.Total(), Uplink: s.Bytes.Uplink,
		FromStore: s.Bytes.FromStore, FromNeighbours: s.Bytes.FromNeighbours, FromOrigin: s.Bytes.FromOrigin,
	})
}

// observer is nil unless somebody listens, which spares the proxy the events.
func (a *agent) observer(c *config.Config) func(proxy.Event) {
	if c.AccessLog == "" {
		return nil
	}
	return a.operator.accessLog.Record
}

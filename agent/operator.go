package agent

import (
	"net"
	"net/http"
	"sync/atomic"

	"meshcache/agent/internal/access"
	"meshcache/agent/internal/accesslog"
	"meshcache/agent/internal/api"
	"meshcache/agent/internal/config"
	"meshcache/proxy"
)

// operator is what the agent offers the person who runs it.
type operator struct {
	server    *http.Server
	gate      access.Gate
	accessLog *accesslog.Log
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
	if a.figures.place.Load().Lasting {
		own.lasting = 1
	}
	a.operator.profile.Store(&profile)
	a.operator.summary.Store(own)
	a.recordFigures(s)
}

func (a *agent) observer(c *config.Config) func(proxy.Event) {
	book := a.figures.book
	if c.AccessLog == "" {
		return book.Observe
	}
	return func(e proxy.Event) {
		book.Observe(e)
		a.operator.accessLog.Record(e)
	}
}

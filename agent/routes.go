package agent

import (
	"io"
	"net/http"

	"meshcache/agent/internal/access"
	"meshcache/agent/internal/api"
	"meshcache/agent/internal/listing"
	"meshcache/agent/internal/metrics"
	"meshcache/agent/internal/page"
)

// routes are published in docs/api.md. A handler whose answer comes bit by bit
// goes inside [access.Streaming].
func (a *agent) routes() http.Handler {
	gate, mux := &a.operator.gate, http.NewServeMux()
	for _, route := range []struct {
		pattern string
		right   access.Right
		handle  http.HandlerFunc
	}{
		{"GET /{$}", access.Open, a.servePage},
		{"GET /static/{file}", access.Open, page.ServeFile},
		{"GET /healthz", access.Open, serveHealthz},
		{"GET /api/v1/session", access.Open, gate.Describe},
		{"POST /api/v1/session", access.Open, gate.LogIn},
		{"DELETE /api/v1/session", access.Open, gate.LogOut},
		{"GET /metrics", access.Read, a.serveMetrics},
		{"GET /api/v1/status", access.Read, func(w http.ResponseWriter, _ *http.Request) { api.Reply(w, a.status()) }},
		{"GET /api/v1/venue", access.Read, func(w http.ResponseWriter, r *http.Request) { api.Reply(w, a.venue(r.Context())) }},
		{"GET /api/v1/history", access.Read, func(w http.ResponseWriter, _ *http.Request) { api.Reply(w, a.figures.book.History()) }},
		{"GET /api/v1/event", access.Read, func(w http.ResponseWriter, r *http.Request) { api.Reply(w, a.event(r.Context())) }},
		{"POST /api/v1/event", access.Change, a.serveNewEvent},
		{"GET /api/v1/report", access.Read, a.serveReport},
		{"GET /api/v1/objects", access.Read, a.serveObjects},
		{"GET /api/v1/victims", access.Read, a.serveVictims},
		{"POST /api/v1/purge", access.Change, a.servePurge},
		{"POST /api/v1/warm", access.Change, access.Streaming(a.serveWarm)},
		{"GET /api/v1/warms", access.Read, a.serveWarms},
		{"POST /api/v1/warms", access.Change, access.Streaming(a.serveWarmJob)},
		{"DELETE /api/v1/warms/{id}", access.Change, a.serveEndWarm},
	} {
		mux.Handle(route.pattern, gate.Guard(route.right, route.handle))
	}
	return mux
}

// servePage sends a stranger the same page, which holds no figures and opens
// with its login form.
func (a *agent) servePage(w http.ResponseWriter, r *http.Request) {
	if a.operator.gate.Held(r) < access.Read {
		access.Challenge(w)
		page.Serve(w, http.StatusUnauthorized)
		return
	}
	page.Serve(w, http.StatusOK)
}

// serveHealthz says only that the agent is alive: a restart would mend none of
// the problems that status reports.
func serveHealthz(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") }

func (a *agent) serveMetrics(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", metrics.ContentType)
	_, _ = w.Write(metrics.Format(a.status()))
}

func (a *agent) serveObjects(w http.ResponseWriter, r *http.Request) {
	query, err := listing.ParseQuery(r.URL.Query())
	if err != nil {
		api.Fail(w, http.StatusBadRequest, err.Error())
		return
	}
	var found api.Objects
	select {
	case a.operator.scanning <- struct{}{}:
		found, err = listing.Search(r.Context(), query, a.store.All(), a.proxy.Describe)
		<-a.operator.scanning
	case <-r.Context().Done():
		err = r.Context().Err()
	}
	if err != nil {
		api.Fail(w, http.StatusServiceUnavailable, "the search was given up, as its connection closed")
		return
	}
	api.Reply(w, found)
}

func (a *agent) serveVictims(w http.ResponseWriter, r *http.Request) {
	query, err := listing.ParseQuery(r.URL.Query())
	if err != nil {
		api.Fail(w, http.StatusBadRequest, err.Error())
		return
	}
	api.Reply(w, listing.InOrder(a.store.Victims(query.Limit), a.proxy.Describe))
}

package agent

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/urllist"
	"meshcache/agent/internal/warm"
)

const (
	maxWarmBody      = 64 << 10
	progressInterval = 200 * time.Millisecond
	// uploadTime allows for a list that a slow program is writing into a pipe.
	uploadTime = 30 * time.Minute
)

// caller counts the owner's socket as loopback.
func caller(r *http.Request) netip.Addr {
	if remote, err := netip.ParseAddrPort(r.RemoteAddr); err == nil {
		return remote.Addr().Unmap()
	}
	return netip.IPv6Loopback()
}

// serveWarm warms one URL.
func (a *agent) serveWarm(w http.ResponseWriter, r *http.Request) {
	request, ok := api.Receive[api.Warm](w, r, maxWarmBody)
	if !ok {
		return
	}
	if request.URL == "" || request.Copies < 0 || request.Rate < 0 {
		api.Fail(w, http.StatusBadRequest, "url is needed, and copies and rate may not be negative")
		return
	}
	w.Header().Set("Content-Type", "application/x-ndjson")
	var (
		lines = json.NewEncoder(w)
		state api.Warming
		told  time.Time
	)
	venue := warm.Venue{Proxy: a.proxy, Others: a.otherMembers}
	warmed, copies, err := warm.One(r.Context(), request, caller(r), venue, func(done, size, uplink int64) error {
		state.Done, state.Size, state.Uplink = done, size, state.Uplink+uplink
		if time.Since(told) < progressInterval {
			return nil
		}
		told = time.Now()
		return lines.Encode(state)
	})
	state.Finished, state.Copies = true, copies
	if copies > 0 {
		state.Size, state.Held = warmed.Size, warmed.Fetched == 0
	}
	if err != nil {
		state.Error = err.Error()
	}
	_ = lines.Encode(state) // the caller has gone
}

func (a *agent) serveWarmJob(w http.ResponseWriter, r *http.Request) {
	job, err := a.receiveWarmJob(w, r)
	if err != nil {
		_, _ = io.CopyN(io.Discard, r.Body, 2*urllist.MaxSize) // or the caller would be cut off before it reads why
		status := http.StatusBadRequest
		if errors.Is(err, errBusyWarming) {
			status = http.StatusTooManyRequests
		}
		api.Fail(w, status, err.Error())
		return
	}
	trusted := caller(r).IsLoopback()
	if job.Detach {
		api.Reply(w, job.Progress())
		go a.runWarm(a.warming.ctx, job, trusted, nil)
		return
	}
	w.Header().Set("Content-Type", "application/x-ndjson")
	lines, finished := json.NewEncoder(w), make(chan api.WarmReport)
	go func() { finished <- a.runWarm(r.Context(), job, trusted, nil) }()
	for report := job.Progress(); ; {
		if _ = lines.Encode(report); report.Finished { // a caller that has gone ends the job
			return
		}
		select {
		case report = <-finished:
		case <-time.After(progressInterval):
			report = job.Progress()
		}
	}
}

func (a *agent) receiveWarmJob(w http.ResponseWriter, r *http.Request) (*warm.Job, error) {
	var request api.WarmJob
	decoder := json.NewDecoder(io.LimitReader(r.Body, maxWarmBody))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&request); err != nil {
		return nil, fmt.Errorf("the body is not the JSON that %s takes: %w", r.URL.Path, err)
	}
	if err := warm.Validate(&request); err != nil {
		return nil, err
	}
	job, err := a.openWarm(r.Context(), request, caller(r))
	if err != nil {
		return nil, err
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(uploadTime))
	rest := bufio.NewReader(io.MultiReader(decoder.Buffered(), r.Body))
	if _, _ = rest.ReadSlice('\n'); request.List != "" {
		err = job.ReadList(rest)
	}
	if err != nil {
		a.closeWarm(job, api.WarmReport{Source: request.List, Error: err.Error()})
		return nil, err
	}
	_, _ = io.CopyN(io.Discard, rest, urllist.MaxSize) // only after the body is a caller's leaving noticed
	return job, nil
}

func (a *agent) serveWarms(w http.ResponseWriter, r *http.Request) {
	api.Reply(w, api.Warms{Standing: a.warming.keeper.List(r.Context()), Jobs: a.warming.reports()})
}

func (a *agent) serveEndWarm(w http.ResponseWriter, r *http.Request) {
	if err := a.warming.keeper.End(r.PathValue("id")); err != nil {
		api.Fail(w, http.StatusNotFound, err.Error())
		return
	}
	a.log.Info("a standing warm was ended", "id", r.PathValue("id"))
	api.Reply(w, struct{}{})
}

package agent

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/cachestore"
	"meshcache/mesh"
	"meshcache/proxy"
)

const (
	maxWarmBody      = 64 << 10
	progressInterval = 200 * time.Millisecond
)

// serveWarm fetches a URL here, and only then has other nodes take it from the
// mesh, so that it crosses the uplink once.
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
	ctx, lines, began := r.Context(), json.NewEncoder(w), time.Now()
	var (
		state api.Warming
		told  time.Time
	)
	options := proxy.WarmOptions{Client: caller(r), Pin: request.Pin, Progress: func(done, size, uplink int64) error {
		state.Done, state.Size, state.Uplink = done, size, state.Uplink+uplink
		if request.Rate > 0 {
			due := time.Duration(float64(state.Uplink) / float64(request.Rate) * float64(time.Second))
			select {
			case <-ctx.Done():
			case <-time.After(due - time.Since(began)):
			}
		}
		if time.Since(told) < progressInterval {
			return nil
		}
		told = time.Now()
		return lines.Encode(state)
	}}
	warmed, err := a.proxy.Warm(ctx, request.URL, options)
	if err == nil {
		state.Size, state.Held = warmed.Size, warmed.Fetched == 0
		request.URL = warmed.URL
		state.Copies, err = a.spread(ctx, request, options)
	}
	if state.Finished = true; err != nil {
		state.Error = err.Error()
	}
	_ = lines.Encode(state) // the caller has gone
}

// caller counts the owner's socket as loopback.
func caller(r *http.Request) netip.Addr {
	if remote, err := netip.ParseAddrPort(r.RemoteAddr); err == nil {
		return remote.Addr().Unmap()
	}
	return netip.IPv6Loopback()
}

// spread returns how many nodes hold the URL in the end.
func (a *agent) spread(ctx context.Context, request api.Warm, options proxy.WarmOptions) (copies int, _ error) {
	others := a.otherMembers()
	wanted := max(request.Copies, 1)
	if request.All { // nearest first, so that each can take it from one nearer still
		wanted = 1 + len(others)
		slices.SortFunc(others, func(a, b mesh.Member) int { return cmp.Compare(a.Cost, b.Cost) })
	} else { // by a hash, so that the load is even and a second run picks the same
		rank := func(m mesh.Member) uint64 { return cachestore.ID(m.Addr.String() + request.URL) }
		slices.SortFunc(others, func(a, b mesh.Member) int { return cmp.Compare(rank(a), rank(b)) })
	}
	copies = 1
	var failures []string
	for _, m := range others {
		if copies == wanted || ctx.Err() != nil {
			break
		}
		if err := a.proxy.WarmAt(ctx, m.ID.String(), request.URL, options); err != nil {
			failures = append(failures, m.Name+": "+err.Error())
		} else {
			copies++
		}
	}
	if copies == wanted {
		return copies, nil
	}
	if wanted > 1+len(others) {
		failures = append(failures, "no more are up")
	}
	return copies, fmt.Errorf("it is on only %d of %d APs; %s", copies, wanted, strings.Join(failures, "; "))
}

func (a *agent) otherMembers() []mesh.Member {
	link := a.mesh.Load()
	if link == nil {
		return nil
	}
	return slices.DeleteFunc(link.node.Members(), func(m mesh.Member) bool { return !m.Up || m.ID == link.node.ID() })
}

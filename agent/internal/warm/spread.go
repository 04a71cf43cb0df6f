package warm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"meshcache/agent/internal/api"
	"meshcache/cachestore"
	"meshcache/mesh"
	"meshcache/proxy"
)

// spread has other APs take what this one now holds of a result. It returns how
// many hold its answer in the end.
func (j *Job) spread(ctx context.Context, r *result) (copies int, err error) {
	for _, hop := range r.hops {
		if hop.Edition != "" {
			var failure error
			copies, failure = j.spreadOne(ctx, hop)
			err = cmp.Or(err, failure)
		}
	}
	return copies, cmp.Or(r.err, err)
}

func (j *Job) spreadOne(ctx context.Context, warmed proxy.Warmed) (copies int, _ error) {
	others, wanted := j.present(), max(j.Copies, 1)
	if j.All { // nearest first, so that each can take it from one nearer still
		wanted = 1 + len(others)
		slices.SortFunc(others, func(a, b mesh.Member) int { return cmp.Compare(a.Cost, b.Cost) })
	} else { // by a hash, so that the load is even and a second run picks the same
		rank := func(m mesh.Member) uint64 { return cachestore.ID(m.Addr.String() + warmed.URL) }
		slices.SortFunc(others, func(a, b mesh.Member) int { return cmp.Compare(rank(a), rank(b)) })
	}
	options := proxy.WarmOptions{Client: j.client, Pin: j.Pin, Edition: warmed.Edition, Revalidate: warmed.Changed}
	copies = 1
	var failures []string
	for _, m := range others {
		if copies == wanted || ctx.Err() != nil {
			break
		}
		switch err := j.venue.Proxy.WarmAt(ctx, m.ID.String(), warmed.URL, options); {
		case err == nil:
			copies++
		case errors.Is(err, proxy.ErrNoAnswer) && j.files != nil: // it will catch up, so it is not waited for again
			j.mu.Lock()
			j.away[m.ID] = m.Name
			j.mu.Unlock()
			wanted--
		default:
			failures = append(failures, m.Name+": "+err.Error())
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

// present returns the other APs that can be asked, and notes those that cannot.
func (j *Job) present() []mesh.Member {
	if !j.All && j.Copies <= 1 {
		return nil
	}
	others := j.venue.Others()
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.DeleteFunc(others, func(m mesh.Member) bool {
		if !m.Up && j.All {
			j.away[m.ID] = m.Name
		}
		_, away := j.away[m.ID]
		return away || !m.Up
	})
}

// One warms a single URL, without following it.
func One(ctx context.Context, request api.Warm, client netip.Addr, venue Venue, progress func(done, size, uplink int64) error) (warmed proxy.Warmed, copies int, err error) {
	j := newJob(api.WarmJob{Warm: request}, client, venue)
	warmed, err = j.venue.Proxy.Warm(ctx, j.URL, proxy.WarmOptions{
		Client: j.client, Pin: j.Pin, Revalidate: true,
		Progress: func(done, size, uplink int64) error {
			j.pace.wait(ctx, uplink)
			return progress(done, size, uplink)
		},
	})
	if err == nil {
		copies, err = j.spreadOne(ctx, warmed)
	}
	return warmed, copies, err
}

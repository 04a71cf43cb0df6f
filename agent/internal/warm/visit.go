package warm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"meshcache/agent/internal/refs"
	"meshcache/agent/internal/words"
	"meshcache/proxy"
)

const (
	maxRedirects = 5
	// A file up to smallFile that does not fit ends the job. A larger one is passed over.
	smallFile = 1 << 20
)

var (
	errRedirects = fmt.Errorf("it redirects more than %d times", maxRedirects)
	errElsewhere = errors.New("it redirects to another host")
	errRepeat    = errors.New("it redirects to a URL that has its own turn")
)

// A tooMuch is the error of a file that would take a job over so many bytes.
type tooMuch int64

func (limit tooMuch) Error() string {
	return fmt.Sprintf("it would take the warm over %s; raise -max-size, or make room", words.Bytes(int64(limit)))
}

// A result is what fetching an item came to.
type result struct {
	hops  []proxy.Warmed // the redirects, and then the answer
	claim int64          // its part of the job's claimed bytes
	err   error          // about the last hop
}

func (r *result) last() *proxy.Warmed { return &r.hops[len(r.hops)-1] }

func (j *Job) visit(ctx context.Context, it item) {
	r := j.first
	if !it.Listed || r == nil {
		r = j.fetch(ctx, it)
	}
	// A page that may not be stored can still lead to files that may.
	if last := r.last(); j.Follow && !j.DryRun && last.Status == http.StatusOK && (r.err == nil || last.Obstacle != "") && !refs.IsMedia(last.URL) {
		d, err := j.open(ctx, last.URL, proxy.ReadOptions{Stored: r.err == nil})
		if err == nil {
			err = j.scan(it, d)
			d.Close()
		}
		j.noteUnread(last.URL, err)
	}
	copies, err := 0, r.err
	if !j.DryRun {
		copies, err = j.spread(ctx, r)
	}
	if ctx.Err() == nil {
		j.record(it, r, copies, err)
	}
}

// fetch takes redirects one at a time, since each has to be kept for itself.
func (j *Job) fetch(ctx context.Context, it item) *result {
	r, get := new(result), j.hold
	if j.DryRun {
		get = j.measure
	}
	for {
		warmed, err := get(ctx, it, r)
		warmed.URL = it.URL
		r.hops, r.err = append(r.hops, warmed), err
		if warmed.Location == "" {
			return r
		}
		next, ok := refs.Resolve(it.URL, warmed.Location)
		switch {
		case !ok:
			r.err = fmt.Errorf("it redirects to %q, which is not a URL", warmed.Location)
		case len(r.hops) > maxRedirects:
			r.err = errRedirects
		default:
			r.err = j.admitRedirect(it, r, next)
		}
		it.URL = next
		if r.err != nil {
			return r
		}
	}
}

func (j *Job) admitRedirect(it item, r *result, next string) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	loops := slices.ContainsFunc(r.hops, func(hop proxy.Warmed) bool { return hop.URL == next })
	switch host := refs.Host(next); {
	case it.Listed:
		j.frontier.list(next, j.venue.Sites)
	case !j.frontier.hosts[host]:
		if it.role == refs.Need {
			j.advice.add(elsewhere(host), it.URL)
		}
		return errElsewhere
	case !j.frontier.seen.Add(next) && !loops:
		return errRepeat
	}
	return nil
}

// hold has this AP hold the origin's current answer for a URL.
func (j *Job) hold(ctx context.Context, it item, r *result) (proxy.Warmed, error) {
	var arrived int64
	defer func() { j.count(-arrived, 0) }()
	return j.venue.Proxy.Warm(ctx, it.URL, proxy.WarmOptions{
		Client: j.client, Pin: j.Pin, Revalidate: true, KeepRedirect: true,
		Progress: func(done, size, uplink int64) error {
			j.count(done-arrived, uplink)
			arrived = done
			j.pace.wait(ctx, uplink)
			return j.claim(r, max(done, size))
		},
	})
}

// measure is hold for a dry run. It stores nothing, and downloads only what
// must be read for its references or its size.
func (j *Job) measure(ctx context.Context, it item, r *result) (proxy.Warmed, error) {
	d, err := j.open(ctx, it.URL, proxy.ReadOptions{Head: !j.Follow || refs.IsMedia(it.URL)})
	if err == nil && d.head && d.Location == "" && (d.Status != http.StatusOK || d.Size < 0) {
		d.Close()
		d, err = j.open(ctx, it.URL, proxy.ReadOptions{})
	}
	if err != nil {
		return proxy.Warmed{}, err
	}
	defer d.Close()
	if d.Status == http.StatusOK && j.Follow && !d.head {
		j.noteUnread(it.URL, j.scan(it, d))
	}
	if d.Status == http.StatusOK && d.Size < 0 {
		_, err = io.Copy(io.Discard, io.LimitReader(d, j.venue.Limit+1)) // a stream may have no end
		d.Size = d.read
	}
	if _, pinned := j.venue.Proxy.Holds(it.URL, ""); pinned && j.Pin {
		j.mu.Lock()
		j.pinned += d.Size
		j.mu.Unlock()
	}
	return d.Warmed, cmp.Or(d.Refusal, err, j.claim(r, d.Size))
}

func (j *Job) count(arriving, uplink int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.report.Arriving += arriving
	j.report.Uplink += uplink
}

// claim counts a file at a size against the job's bound.
func (j *Job) claim(r *result, size int64) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	limit := j.MaxBytes
	if limit == 0 && j.Follow && !j.DryRun {
		limit = j.venue.Limit
	}
	if size > r.claim {
		j.claimed, r.claim = j.claimed+size-r.claim, size
	}
	if limit == 0 || j.claimed <= limit {
		return nil
	}
	j.claimed, r.claim = j.claimed-r.claim, 0
	if size <= smallFile {
		j.frontier.stop = tooMuch(limit)
	}
	return tooMuch(limit)
}

func (j *Job) full() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	_, full := errors.AsType[tooMuch](j.frontier.stop)
	return full
}

// discard undoes the fetch of what is no part of the job. It needs j.mu.
func (j *Job) discard(r *result) {
	j.claimed -= r.claim
	for _, hop := range r.hops {
		if j.Pin {
			j.venue.Proxy.Unpin(hop.URL)
		}
	}
}

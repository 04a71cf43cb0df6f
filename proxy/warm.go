package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"

	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
	"meshcache/proxy/internal/rfc9111"
)

const maxRedirects = 5

var (
	errNoRoom = errors.New("it does not fit in the cache, or the cache cannot be written")
	errStale  = errors.New("the origin cannot be reached, and the copy here is stale")
)

// WarmOptions say how one URL is warmed.
type WarmOptions struct {
	Client netip.Addr // who asked, for the destination rule
	Pin    bool
	// MeshOnly takes the object from a neighbour or not at all.
	MeshOnly bool
	// Revalidate asks the origin even about a fresh copy. For [Proxy.WarmAt] it
	// says that the origin has changed the object.
	Revalidate bool
	// KeepRedirect takes a redirect for the answer, and does not follow it.
	KeepRedirect bool
	// Edition, if not "", is what another node has warmed. That one or a later
	// one will do, however stale, and no earlier one, however fresh.
	Edition string
	// Progress, if not nil, is told how far the body has got, and how many of
	// the newest bytes crossed the uplink. size is -1 if unknown. It may block
	// to slow the download, and an error from it ends that.
	Progress func(done, size, uplink int64) error

	holder string
}

// Warmed says what warming a URL did. With an error, it has what was found out.
type Warmed struct {
	URL     string // after redirects
	Size    int64
	Fetched int64 // bytes that this node did not have yet

	Status   int    // zero without an answer
	Location string // of a redirect
	Obstacle string // why it may not be stored, as in [Stats]; "" if it may
	Edition  string // names what is stored; "" if nothing is
	Changed  bool   // it has replaced another edition

	Unchecked   bool   // a fresh copy has stood in for the origin's word
	NeedsOrigin bool   // once stale, it is not served during an outage
	Vary        string // the request fields, besides Accept-Encoding, that select it
}

// Warm makes this node hold a whole and checked copy of a URL, fetching only
// what it lacks. The error says why it does not.
func (p *Proxy) Warm(ctx context.Context, address string, options WarmOptions) (Warmed, error) {
	for range maxRedirects + 1 {
		warmed, err := p.warmOnce(ctx, address, options)
		if warmed.Location == "" || options.KeepRedirect {
			return warmed, err
		}
		base, err := url.Parse(address)
		if err == nil {
			base, err = base.Parse(warmed.Location)
		}
		if err != nil {
			return warmed, fmt.Errorf("it redirects to %q, which is not a URL", warmed.Location)
		}
		address = base.String()
	}
	return Warmed{}, fmt.Errorf("it redirects more than %d times", maxRedirects)
}

func (p *Proxy) warmOnce(ctx context.Context, address string, options WarmOptions) (Warmed, error) {
	s := p.settings.Load()
	t, err := s.parseServedTarget(address)
	if err != nil {
		return Warmed{}, err
	}
	j := p.newJob(ctx, s, warmRequest(t, options))
	defer j.close()
	if why := j.bypass(); why != "" {
		return Warmed{URL: t.url(), Obstacle: string(why)}, why
	}
	j.progress = func(n int64, from fill.Source) error {
		if options.Progress == nil || n == 0 || ctx.Err() != nil {
			return ctx.Err()
		}
		var uplink int64
		if from == fill.Origin {
			uplink = n
		}
		return options.Progress(j.sent.total()+n, j.head.Length, uplink)
	}
	former := j.formerEdition()
	err = j.run()
	if err == nil && j.revalidated() && j.copy.object.Removed() { // the 304 has changed how it is stored
		j.report = report{}
		err = j.run()
	}
	if unstored, ok := errors.AsType[*unstoredError](err); ok && unstored.reason != reasonNoRoom {
		warmed := j.describe(&rfc9111.Record{Status: unstored.status, Block: unstored.fields.Block()}, unstored.reason)
		return warmed, warmed.refusal()
	} else if err != nil {
		return Warmed{URL: t.url()}, cmp.Or(ctx.Err(), explainWarming(err))
	}
	return j.finishWarming(former)
}

func warmRequest(t target, options WarmOptions) request {
	fields := message.Fields{{Name: "User-Agent", Value: "meshcache"}, {Name: "Accept", Value: "*/*"}, {Name: "Accept-Encoding", Value: "gzip"}}
	if options.Revalidate && options.Edition == "" {
		fields = fields.With("Cache-Control", "no-cache")
	}
	r := request{
		Request: &message.Request{Method: http.MethodGet, Target: t.url(), Version: "1.1", Fields: fields},
		target:  t, client: options.Client, holder: options.holder, version: options.Edition,
		rights: rights{
			trusted: options.Client.IsLoopback(), sources: fetch.Holders | fetch.Fetcher | fetch.Origin, fetchMissing: true,
			counting: countOperator, purpose: toWarm, pinning: options.Pin,
		},
	}
	if options.MeshOnly {
		r.sources = fetch.Holders
	}
	return r
}

// formerEdition returns what is stored before the job runs. A copy that cannot
// be told from the one which a neighbour has just fetched is dropped for it.
func (j *job) formerEdition() rfc9111.Edition {
	if j.lookUp(); j.copy.object == nil {
		return ""
	}
	former := j.copy.edition()
	if j.holder != "" && !former.Validated() && former.Same(rfc9111.Edition(j.version)) {
		j.proxy.store.Invalidate(j.name)
	}
	return former
}

func (c *storedCopy) edition() rfc9111.Edition { return c.Edition(c.object.Size()) }

func (j *job) finishWarming(former rfc9111.Edition) (Warmed, error) {
	c := &j.copy
	warmed := j.describe(&c.Record, "")
	warmed.Size, warmed.Fetched = j.sent.total(), j.sent.total()-j.sent[fill.Store]
	warmed.Unchecked = j.offline || j.forwardStatus >= http.StatusInternalServerError
	err := warmed.refusal()
	switch {
	case err != nil:
	case !isWhole(c.object) || c.object.Size() != warmed.Size || c.object.Removed():
		err = errNoRoom
	case warmed.Unchecked && c.age.Duration >= c.Lifetime:
		err = errStale
	case j.pinning:
		err = c.object.Pin(j.settings.PinShare)
	}
	if edition := c.edition(); err == nil {
		warmed.Edition = string(edition)
		warmed.Changed = former != "" && (!edition.Same(former) || !edition.Validated() && j.stored)
	}
	return warmed, err
}

// describe returns what a head tells.
func (j *job) describe(record *rfc9111.Record, obstacle reason) Warmed {
	head := record.Block.Fields()
	warmed := Warmed{URL: j.url(), Status: record.Status, Obstacle: string(obstacle)}
	if record.Status/100 == 3 {
		warmed.Location = head.Get("Location")
	}
	if obstacle == "" {
		warmed.NeedsOrigin, warmed.Vary = !j.coversOutage(record, rfc9111.Age{Duration: record.Lifetime}), rfc9111.Vary(head, "accept-encoding")
	}
	return warmed
}

// refusal is nil for a redirect, whether that may be stored or not.
func (w *Warmed) refusal() error {
	switch {
	case w.Location != "":
	case w.Status != http.StatusOK:
		return fmt.Errorf("the origin answered %d %s", w.Status, http.StatusText(w.Status))
	case w.Obstacle != "":
		return reason(w.Obstacle)
	}
	return nil
}

func explainWarming(err error) error {
	if failure, ok := errors.AsType[*origin.Error](err); ok {
		return failure.Refusal()
	}
	if _, unstored := errors.AsType[*unstoredError](err); unstored {
		return errNoRoom
	}
	return err
}

// coversOutage reports whether a response may be served while its origin cannot
// be reached. A site may allow that for all that is nobody's own.
func (t *transaction) coversOutage(record *rfc9111.Record, age rfc9111.Age) bool {
	if record.CoversOutage(age) {
		return true
	}
	site := t.settings.siteOf(t.host)
	return site != nil && site.ServeStale && record.Reviewed() && record.Audience() != rfc9111.Nobody
}

// keptForOutage reports whether a response with no lifetime and no validator is
// stored all the same, as a pinned one is: it is of use only while the origin is away.
func (t *transaction) keptForOutage(record *rfc9111.Record) bool {
	return record.Status < http.StatusBadRequest && record.Audience() == rfc9111.Anonymous && (t.pinning || t.proxy.store.Pinned(t.name))
}

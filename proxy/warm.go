package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"

	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
	"meshcache/proxy/internal/peerwire"
)

const maxRedirects = 5

// WarmOptions say how one URL is warmed.
type WarmOptions struct {
	Client netip.Addr // who asked, for the destination rule
	Pin    bool
	// MeshOnly takes the object from a neighbour or not at all.
	MeshOnly bool
	// Progress, if not nil, is told how far the body has got, and how many of
	// the newest bytes crossed the uplink. size is -1 if unknown. It may block
	// to slow the download, and an error from it ends that.
	Progress func(done, size, uplink int64) error

	holder string
}

// Warmed says what warming a URL did.
type Warmed struct {
	URL     string // after redirects
	Size    int64
	Fetched int64 // bytes that this node did not have yet
}

// Warm makes this node hold a whole and checked copy of a URL, fetching only
// what it lacks. The error says why it does not.
func (p *Proxy) Warm(ctx context.Context, address string, options WarmOptions) (Warmed, error) {
	for range maxRedirects + 1 {
		warmed, err := p.warmOnce(ctx, address, options)
		refused, _ := errors.AsType[*statusError](err)
		if refused == nil || refused.status/100 != 3 || refused.location == "" {
			return warmed, err
		}
		base, err := url.Parse(address)
		if err == nil {
			base, err = base.Parse(refused.location)
		}
		if err != nil {
			return warmed, fmt.Errorf("it redirects to %q, which is not a URL", refused.location)
		}
		address = base.String()
	}
	return Warmed{}, fmt.Errorf("it redirects more than %d times", maxRedirects)
}

// A statusError is an answer other than 200.
type statusError struct {
	status   int
	location string
}

func (e *statusError) Error() string {
	return fmt.Sprintf("the origin answered %d %s", e.status, http.StatusText(e.status))
}

var errNoRoom = errors.New("it does not fit in the cache, or the cache cannot be written")

func (p *Proxy) warmOnce(ctx context.Context, address string, options WarmOptions) (warmed Warmed, _ error) {
	s := p.settings.Load()
	t, err := s.parseServedTarget(address)
	if err != nil {
		return warmed, err
	}
	warmed.URL = t.url()
	j := p.newJob(ctx, s, warmRequest(t, options))
	defer j.close()
	if why := j.bypass(); why != "" {
		return warmed, why
	}
	j.progress = func(n int64, from fill.Source) error {
		var uplink int64
		warmed.Size += n
		if from != fill.Store {
			warmed.Fetched += n
		}
		if from == fill.Origin {
			uplink = n
		}
		if options.Progress == nil || n == 0 || ctx.Err() != nil {
			return ctx.Err()
		}
		return options.Progress(warmed.Size, j.head.Length, uplink)
	}
	if err := j.run(); err != nil {
		return warmed, cmp.Or(ctx.Err(), explainWarming(err))
	}
	return warmed, j.checkWarmed(warmed.Size, options.Pin)
}

func warmRequest(t target, options WarmOptions) request {
	fields := message.Fields{{Name: "User-Agent", Value: "meshcache"}, {Name: "Accept", Value: "*/*"}}
	r := request{
		Request: &message.Request{Method: http.MethodGet, Target: t.url(), Version: "1.1", Fields: fields},
		target:  t, client: options.Client, holder: options.holder,
		rights: rights{
			trusted: options.Client.IsLoopback(), sources: fetch.Holders | fetch.Fetcher | fetch.Origin, fetchMissing: true,
			counting: countOperator, purpose: toWarm,
		},
	}
	if options.MeshOnly {
		r.sources = fetch.Holders
	}
	return r
}

func explainWarming(err error) error {
	if failure, ok := errors.AsType[*origin.Error](err); ok {
		return failure.Refusal()
	}
	switch unstored, _ := errors.AsType[*unstoredError](err); {
	case unstored == nil:
	case unstored.status != http.StatusOK:
		return &statusError{unstored.status, unstored.fields.Get("Location")}
	case unstored.reason == reasonNoRoom:
		return errNoRoom
	}
	return err
}

func (j *job) checkWarmed(size int64, pin bool) error {
	if j.status != http.StatusOK {
		return &statusError{j.status, j.head.Block.Fields().Get("Location")}
	}
	object := j.copy.object
	switch from, to := object.Gap(0, size); {
	case from < to || object.Size() != size || object.Removed():
		return errNoRoom
	case j.offline:
		return errors.New("the origin cannot be reached, and the copy here is stale")
	case pin:
		return object.Pin(j.settings.PinShare)
	}
	return nil
}

// WarmAt has another node warm a URL, from this one if that holds it.
func (p *Proxy) WarmAt(ctx context.Context, node, address string, options WarmOptions) error {
	s := p.settings.Load()
	t, err := s.parseTarget(address)
	if err != nil || s.Neighbours == nil {
		return errors.Join(errors.New("the mesh cannot be asked"), err)
	}
	request := s.fetcher.Mesh.Request(t.url(), peerwire.Warm, nil)
	if options.Pin {
		request.Flags |= peerwire.Pin
	}
	if options.Client.IsLoopback() {
		request.Flags |= peerwire.Trusted
	}
	head, body, err := s.fetcher.Mesh.Peers.Ask(ctx, node, request, peerwire.Terms{Patience: longAsk})
	if err != nil {
		return err
	}
	defer body.Close()
	if head.Status == http.StatusNoContent {
		return nil
	}
	text, _ := io.ReadAll(io.LimitReader(body, 1<<10))
	return errors.New(string(text))
}

func (n *neighbour) warm(request *peerwire.Request, reply *peerwire.Reply) {
	options := WarmOptions{Pin: request.Flags&peerwire.Pin != 0, holder: n.node}
	if request.Flags&peerwire.Trusted != 0 {
		options.Client = n.address
	}
	_, err := n.proxy.Warm(reply.Context(), request.HTTP.Target, options)
	if err == nil {
		reply.Start(peerwire.Head{Head: message.Head{Status: http.StatusNoContent}})
		return
	}
	reply.Start(peerwire.Head{Head: message.Head{Status: http.StatusBadGateway, Length: int64(len(err.Error()))}})
	_, _ = io.WriteString(reply, err.Error())
}

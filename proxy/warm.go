package proxy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"

	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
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
		warmed, e := p.warmOnce(ctx, address, options)
		location := e.head.Fields().Get("Location")
		if e.failure != nil || e.status/100 != 3 || location == "" {
			return warmed, e.outcome()
		}
		base, err := url.Parse(address)
		if err == nil {
			base, err = base.Parse(location)
		}
		if err != nil {
			return warmed, fmt.Errorf("it redirects to %q, which is not a URL", location)
		}
		address = base.String()
	}
	return Warmed{}, fmt.Errorf("it redirects more than %d times", maxRedirects)
}

func (p *Proxy) warmOnce(ctx context.Context, address string, options WarmOptions) (warmed Warmed, e *errand) {
	s := p.settings.Load()
	e = &errand{ctx: ctx, holder: options.holder, meshOnly: options.MeshOnly}
	t, err := s.parseTarget(address)
	if err == nil && t.scheme == "https" && s.siteOf(t.host) == nil {
		err = fmt.Errorf("HTTPS is cached only for the venue's own sites, and %s is in no config site", t.host)
	}
	if e.failure = err; err != nil {
		return warmed, e
	}
	warmed.URL = t.url()
	e.progress = func(n int64, from fill.Source) error {
		var uplink int64
		if warmed.Size += n; from != fill.Store {
			warmed.Fetched += n
		}
		if from == fill.Origin {
			uplink = n
		}
		if options.Progress == nil || ctx.Err() != nil {
			return ctx.Err()
		}
		return options.Progress(warmed.Size, e.length, uplink)
	}
	e.inspect = func(x *exchange) {
		if object := x.copy.object; object != nil && e.failure == nil && e.status == http.StatusOK {
			if from, to := object.Gap(0, warmed.Size); from < to || object.Size() != warmed.Size || object.Removed() {
				e.why = reasonNoRoom
			} else if x.offline {
				e.failure = errors.New("the origin cannot be reached, and the copy here is stale")
			} else if options.Pin {
				e.failure = object.Pin(s.PinShare)
			}
		}
	}
	fields := message.Fields{{Name: "User-Agent", Value: "meshcache"}, {Name: "Accept", Value: "*/*"}}
	request := &message.Request{Method: http.MethodGet, Target: warmed.URL, Version: "1.1", Fields: fields}
	p.serve(&exchange{request: request, out: e, client: options.Client, errand: e})
	return warmed, e
}

func (e *errand) outcome() error {
	switch {
	case e.failure != nil:
		return e.failure
	case e.ctx.Err() != nil:
		return e.ctx.Err()
	case e.status != 0 && e.status != http.StatusOK:
		return fmt.Errorf("the origin answered %d %s", e.status, http.StatusText(e.status))
	case e.why == reasonNoRoom:
		return errors.New("it does not fit in the cache, or the cache cannot be written")
	case e.why != "":
		return fmt.Errorf("it may not be stored (%s)", e.why)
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
	order := s.orderFor(&t, peerwire.Warm, nil)
	if options.Pin {
		order.Flags |= peerwire.Pin
	}
	if options.Client.IsLoopback() {
		order.Flags |= peerwire.Trusted
	}
	head, body, err := s.peers.Ask(ctx, node, order, patience)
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

func (n *neighbour) warm(order *peerwire.Order, reply *peerwire.Reply) {
	options := WarmOptions{Pin: order.Flags&peerwire.Pin != 0, holder: n.node}
	if order.Flags&peerwire.Trusted != 0 {
		options.Client = n.address
	}
	_, err := n.proxy.Warm(reply.Context(), order.Request.Target, options)
	if err == nil {
		reply.Start(http.StatusNoContent, 0, "", nil)
		return
	}
	reply.Start(http.StatusBadGateway, int64(len(err.Error())), "", nil)
	_, _ = io.WriteString(reply, err.Error())
}

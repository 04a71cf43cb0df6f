package proxy

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/peerwire"
	"meshcache/proxy/internal/rfc9111"
)

const (
	minPatience = 100 * time.Millisecond

	maxHolders = 8
	// obsoleteMemory is how long neighbours are not asked for what a visitor
	// here has changed, in case one has not heard.
	obsoleteMemory = 10 * time.Minute
)

// meshLimits are the times that neighbours are allowed.
type meshLimits struct {
	budget  time.Duration // for all of them to waste on one fetch
	ask     time.Duration // of that, for one to show a sign of life
	silence time.Duration // see peerwire.Client
}

var usualMeshLimits = meshLimits{budget: 900 * time.Millisecond, ask: 500 * time.Millisecond, silence: 700 * time.Millisecond}

// Neighbours is the mesh as the proxy needs it. Nodes are known by opaque ids.
// Only methods with a context may block.
type Neighbours interface {
	// Holders returns the nodes worth asking for an object, best first.
	Holders(id uint64) []string
	// Claim returns the node that is already fetching that key, or "" if this
	// one should. failed is a former answer that turned out dead, or "".
	Claim(ctx context.Context, key uint64, failed string) string
	// Midpoint returns the node that keeps a copy of what comes from source,
	// or "". The source "" is the origin.
	Midpoint(source string) string
	// Dial connects to the [Proxy.ServeNeighbours] of a node.
	Dial(ctx context.Context, node string) (net.Conn, error)
	// Failed says that a node was dead or slow.
	Failed(node string)
	// Address returns the address of a node.
	Address(node string) netip.Addr
	// Stamp sums up the purges that this node has applied.
	Stamp() uint64
	// CatchUp returns nil once this node has applied all of another node's.
	CatchUp(ctx context.Context, node string, stamp uint64) error
}

// A search is the asking around for one query.
type search struct {
	*exchange
	ctx    context.Context
	query  query
	budget time.Duration
	// unshareable is set once a node has said that it could not store this.
	unshareable bool
}

func (x *exchange) relaying() bool { return x.order.Flags&peerwire.Relay != 0 }

func (x *exchange) usesMesh() bool {
	if x.settings.Neighbours == nil || x.order != nil || x.errand != nil && x.errand.alone {
		return false
	}
	id := x.id()
	return !x.proxy.obsolete.within(id, obsoleteMemory) && !x.proxy.uncacheable.within(id, uncacheableMemory)
}

func (x *exchange) meshHolds() bool {
	return x.usesMesh() && len(x.settings.Neighbours.Holders(x.id())) > 0
}

// askMesh returns nil and no error when it is the origin's turn.
func (x *exchange) askMesh(ctx context.Context, q query) (*answer, error) {
	s := search{exchange: x, ctx: ctx, query: q, budget: x.settings.limits.budget}
	switch {
	case q.direct:
		return nil, nil
	case x.order != nil && x.order.Source != "":
		if q.version == "" {
			s.query.version = x.order.Version
		}
		return s.ask(x.order.Source, "", x.order.Flags&peerwire.Join)
	case x.usesMesh():
		return s.run(), nil
	}
	return nil, nil
}

func (s *search) run() *answer {
	mesh, id := s.settings.Neighbours, s.id()
	holders := mesh.Holders(id)
	if s.errand != nil && s.errand.holder != "" {
		holders = append([]string{s.errand.holder}, holders...)
	}
	fields := s.query.fields
	if s.copy.object != nil && s.query.version == "" && s.status == 0 {
		// Copies that expired together must not each be fetched again.
		s.query.fields = fields.With("Cache-Control", "only-if-cached")
	}
	for _, holder := range holders[:min(len(holders), maxHolders)] {
		if a := s.from(holder, 0); a != nil {
			return a
		}
	}
	if s.query.fields = fields; fields.Has("Authorization") || s.errand != nil && s.errand.meshOnly ||
		s.directives.Reload() && s.query.version == "" {
		return nil
	}
	if s.joined != "" { // it may only have been the relay that failed
		if a := s.from(s.joined, peerwire.Join); a != nil {
			return a
		}
	}
	for tries, failed := 0, ""; tries < 2 && s.budget >= minPatience; tries++ {
		fetcher := s.claim(id, failed)
		if fetcher == "" {
			break
		}
		if a := s.from(fetcher, peerwire.Join); a != nil {
			s.joined = fetcher
			return a
		}
		if failed = fetcher; s.unshareable {
			return nil
		}
	}
	return s.from("", 0)
}

// claim is by slice, so that crowds at different places in a video do not meet.
func (s *search) claim(id uint64, failed string) string {
	if part := s.query.part; part != nil && !part.Suffix {
		id += uint64(part.From / cachestore.SliceSize)
	} else if part != nil {
		id--
	}
	began := time.Now()
	ctx, cancel := context.WithTimeout(s.ctx, s.budget)
	defer cancel()
	fetcher := s.settings.Neighbours.Claim(ctx, id, failed)
	s.budget -= time.Since(began)
	return fetcher
}

// from asks for what source has: through the node that is to keep a copy on
// the way, so that the bytes cross no link twice, or else directly.
func (s *search) from(source string, flags peerwire.Flags) *answer {
	if slices.Contains(s.avoid, source) {
		return nil
	}
	via := s.settings.Neighbours.Midpoint(source)
	if via != "" && !slices.Contains(s.avoid, via) && !s.query.fallback && s.errand == nil {
		a, err := s.ask(via, source, flags|peerwire.Relay)
		if !errors.Is(err, peerwire.ErrSilent) {
			return a
		}
	}
	if source == "" {
		return nil
	}
	a, _ := s.ask(source, "", flags)
	return a
}

var errNoTime = errors.New("no time is left for neighbours")

func (s *search) ask(node, source string, flags peerwire.Flags) (*answer, error) {
	mesh, q := s.settings.Neighbours, s.query
	if s.budget < minPatience || mesh == nil {
		return nil, errNoTime
	}
	order := s.settings.orderFor(&s.target, flags, q.fields)
	order.Source, order.Version = source, q.version
	if s.trusted {
		order.Flags |= peerwire.Trusted
	}
	if q.part != nil {
		part := *q.part
		if !part.Suffix { // the holder knows the size, and widens that itself
			part = part.Widen(cachestore.SliceSize)
		}
		order.Request.Fields = q.fields.With("Range", part.String())
	}
	reply, began := s.reply, time.Now()
	blame := func(err error) string {
		culprit, silent := culprit(err, node, source)
		if silent {
			s.proxy.log.Debug("a neighbour was given up", "node", culprit, "error", err)
			mesh.Failed(culprit)
		}
		return culprit
	}
	head, body, err := s.settings.peers.Ask(s.ctx, node, order, min(s.budget, s.settings.limits.ask))
	if err != nil {
		_, silent := culprit(err, node, source)
		if silent {
			s.avoid = append(s.avoid, blame(err))
			s.budget -= min(time.Since(began), s.settings.limits.ask)
		} else if flags&peerwire.Join == 0 {
			s.budget -= time.Since(began)
		}
		if miss, ok := errors.AsType[*peerwire.Miss](err); ok && miss.Unshareable {
			s.unshareable = true
		}
		if reply != nil {
			reply.Miss = peerwire.Miss{SourceSilent: silent, Unshareable: s.unshareable}
		}
		return nil, err
	}
	if !s.trusted && !s.settings.origin.Permits(head.Source) {
		_ = body.Close()
		return nil, &peerwire.Miss{}
	}
	a := &answer{
		Response: rfc9111.Response{
			Status: head.Status, Fields: head.Block.Fields().EndToEnd(), Source: head.Source,
			Age: head.Age + min(time.Since(began), s.settings.limits.ask), Measured: true,
		},
		length: head.Length, body: body, from: fill.Neighbour, unsure: head.Unsure, offline: head.Offline, blame: blame,
	}
	if head.FromOrigin {
		a.from = fill.Origin
	}
	return a, nil
}

// culprit returns the node at fault when asking node to relay from source failed.
func culprit(err error, node, source string) (_ string, silent bool) {
	if miss, ok := errors.AsType[*peerwire.Miss](err); ok && source != "" {
		return source, miss.SourceSilent
	}
	return node, errors.Is(err, peerwire.ErrSilent)
}

func (s *settings) orderFor(t *target, flags peerwire.Flags, fields message.Fields) *peerwire.Order {
	return &peerwire.Order{
		Flags: flags, Stamp: s.Neighbours.Stamp(),
		Request: message.Request{Method: http.MethodGet, Target: t.url(), Fields: fields},
	}
}

// tellHolders has neighbours drop what a visitor has changed, at best effort.
func (p *Proxy) tellHolders(s *settings, t *target) {
	if s.Neighbours == nil {
		return
	}
	if holders := s.Neighbours.Holders(t.id()); len(holders) > 0 {
		order := s.orderFor(t, peerwire.Forget, nil)
		p.errand(func() {
			for _, holder := range holders {
				if _, body, err := s.peers.Ask(p.ctx, holder, order, s.limits.ask); err == nil {
					_ = body.Close()
				}
			}
		})
	}
}

package fetch

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/peerwire"
	"meshcache/proxy/internal/rfc9111"
)

const (
	maxHolders  = 8
	minPatience = 100 * time.Millisecond
	// A node whose least round trip is over congested has a queue on its way. It
	// is left out if it is only a midpoint, or if the origin is several times nearer.
	congested   = 250 * time.Millisecond
	timesNearer = 4
	// connectAfter is when the handshake with the origin is begun beside a claim.
	connectAfter = 20 * time.Millisecond
	// lastResort is a neighbour's time while the origin cannot be reached.
	lastResort = 5 * time.Second
)

var errNoTime = errors.New("no time is left for neighbours")

// A search is the asking around for one query.
type search struct {
	*Client
	History
	ctx    context.Context
	query  *Query
	budget time.Duration
}

func (c *Client) newSearch(ctx context.Context, q *Query, history History) *search {
	history.Avoid = slices.Clip(history.Avoid)
	return &search{Client: c, History: history, ctx: ctx, query: q, budget: c.Mesh.limits.Budget}
}

// run returns nil when it is the origin's turn.
func (s *search) run() *Answer {
	q := s.query
	if q.Relay.Source != "" {
		a, _ := s.ask(route{s.Mesh, q.Relay.Source, ""}, flagsIf(q.Relay.Join, peerwire.Join), q.Fields)
		return a
	}
	if a := s.askHolders(); a != nil {
		return a
	}
	if a := s.askFetcher(); a != nil || s.Unshareable || q.Sources&RelayedOrigin == 0 {
		return a
	}
	if via, ok := s.relayFrom(""); ok {
		a, _ := s.ask(via, peerwire.Relay, q.Fields)
		return a
	}
	return nil
}

func flagsIf(condition bool, flags peerwire.Flags) peerwire.Flags {
	if condition {
		return flags
	}
	return 0
}

func (s *search) askHolders() *Answer {
	q := s.query
	if q.Sources&Holders == 0 {
		return nil
	}
	holders, fields := s.Mesh.Holders(q.ID), q.Fields
	if q.Holder != "" {
		holders = append([]string{q.Holder}, holders...)
	}
	if q.OnlyFresh {
		fields = fields.With("Cache-Control", "only-if-cached")
	}
	for _, holder := range holders[:min(len(holders), maxHolders)] {
		if a := s.askNode(holder, 0, fields); a != nil {
			return a
		}
	}
	return nil
}

func (s *search) askFetcher() *Answer {
	if s.query.Sources&Fetcher == 0 {
		return nil
	}
	if s.Joined != "" { // it may only have been the relay that failed
		if a := s.askNode(s.Joined, peerwire.Join, s.query.Fields); a != nil {
			return a
		}
	}
	for tries, failed := 0, ""; tries < 2 && s.budget >= minPatience && !s.Unshareable; tries++ {
		fetcher := s.claim(failed)
		if fetcher == "" {
			break
		}
		if a := s.askNode(fetcher, peerwire.Join, s.query.Fields); a != nil {
			s.Joined = fetcher
			return a
		}
		failed = fetcher
	}
	return nil
}

// claim is by slice, so that crowds at different places in a video do not meet.
// On a slow mesh it hides behind the handshake with the origin.
func (s *search) claim(failed string) string {
	key := s.query.ID
	if part := s.query.Part; part != nil && !part.Suffix {
		key += uint64(part.From / cachestore.SliceSize)
	} else if part != nil {
		key--
	}
	origins, to := s.Origins, s.query.To
	defer time.AfterFunc(connectAfter, func() { origins.Connect(to) }).Stop()
	began, hidden := time.Now(), 2*s.Uplink.RoundTrip()
	ctx, cancel := context.WithTimeout(s.ctx, max(min(s.budget, s.Mesh.limits.Ask), hidden))
	defer cancel()
	fetcher := s.Mesh.Claim(ctx, key, failed)
	s.budget -= max(time.Since(began)-hidden, 0)
	return fetcher
}

// askNode asks for what source has: through the node that is to store a copy on
// the way, so that the bytes cross no link twice, or else directly.
func (s *search) askNode(source string, flags peerwire.Flags, fields message.Fields) *Answer {
	if !s.worthAsking(source) {
		return nil
	}
	if via, ok := s.relayFrom(source); ok && s.query.Sources&Relays != 0 {
		if a, err := s.ask(via, flags|peerwire.Relay, fields); !errors.Is(err, peerwire.ErrSilent) {
			return a
		}
	}
	a, _ := s.ask(route{s.Mesh, source, ""}, flags, fields)
	return a
}

func (s *search) worthAsking(node string) bool {
	if slices.Contains(s.Avoid, node) {
		return false
	}
	likely, least := s.Mesh.roundTrips(node)
	return least < congested || s.query.Sources&Origin == 0 || !s.Uplink.Outruns(likely/timesNearer)
}

func (s *search) relayFrom(source string) (_ route, ok bool) {
	via := s.Mesh.Midpoint(source)
	if via == "" || slices.Contains(s.Avoid, via) {
		return route{}, false
	}
	_, least := s.Mesh.roundTrips(via)
	return route{s.Mesh, via, source}, least < congested
}

func (s *search) ask(r route, flags peerwire.Flags, fields message.Fields) (*Answer, error) {
	q, limit := s.query, s.Mesh.limits.Ask
	if s.budget < minPatience {
		return nil, errNoTime
	}
	if q.Part != nil {
		part := *q.Part
		if !part.Suffix { // the holder knows the size, and widens that itself
			part = part.Widen(cachestore.SliceSize)
		}
		fields = fields.With("Range", part.String())
	}
	request := s.Mesh.Request(q.URL, flags|flagsIf(q.To.Trusted, peerwire.Trusted), fields)
	request.Source, request.Version = r.source, q.Version
	began := time.Now()
	head, body, err := s.Mesh.Peers.Ask(s.ctx, r.node, request, s.terms())
	wasted := max(time.Since(began)-4*s.Mesh.RoundTrip(r.node), 0)
	if err != nil {
		_, s.SourceSilent = r.culprit(err)
		if s.SourceSilent {
			s.Avoid = append(s.Avoid, r.blame(err))
			s.budget -= min(wasted, limit)
		} else if flags&peerwire.Join == 0 {
			s.budget -= wasted
		}
		if miss, ok := errors.AsType[*peerwire.Miss](err); ok && miss.Unshareable {
			s.Unshareable = true
		}
		return nil, err
	}
	a := s.answer(r, &head, body, min(time.Since(began), limit))
	if !q.To.Trusted && !s.Origins.Permits(head.Source) || mayBeAnothers(&head, a) {
		_ = body.Close()
		return nil, &peerwire.Miss{}
	}
	return a, nil
}

func (s *search) terms() peerwire.Terms {
	terms := peerwire.Terms{Patience: min(s.budget, s.Mesh.limits.Ask), Rival: s.Uplink.QuantumTime}
	if s.Uplink.Hopeless(s.query.To.Authority()) {
		terms.Rival = func() time.Duration { return lastResort }
	} else if s.query.Sources&Origin != 0 {
		client, to := s.Client, s.query.To
		connect := sync.OnceFunc(func() { client.Origins.Connect(to) })
		terms.Nearer = func(roundTrip time.Duration) bool {
			connect()
			return client.Uplink.Outruns(roundTrip)
		}
	}
	return terms
}

func (s *search) answer(r route, head *peerwire.Head, body *peerwire.Body, took time.Duration) *Answer {
	a := &Answer{
		Response: rfc9111.Response{
			Target: s.query.Target, Status: head.Status, Fields: head.Block.Fields().EndToEnd(), Source: head.Source,
			Age: head.Age + took, Measured: true,
		},
		Reason: head.Reason, Length: head.Length, Body: body, From: fill.Neighbour,
		Unsure: head.Unsure, Offline: head.Offline, Shared: head.Shared, route: r, stream: body,
	}
	if head.FromOrigin {
		a.From = fill.Origin
	}
	return a
}

// mayBeAnothers reports whether a node of the first release could have stored
// the answer for another visitor's cookie.
func mayBeAnothers(head *peerwire.Head, a *Answer) bool {
	return !head.Vetted && !head.FromOrigin && !head.Offline && !rfc9111.Shareable(a.Fields) && !rfc9111.NamesFile(a.Target)
}

// Package fetch gets what the store lacks, from the mesh or from the origin.
//
// A source takes a [Query], which it does not change, and returns an [Answer].
// Neither refers to the request that they are for: an answer's body is shared
// through the store, and may outlive that request by hours.
package fetch

import (
	"context"
	"errors"
	"io"
	"net/http"

	"meshcache/cachestore"
	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/clock"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
	"meshcache/proxy/internal/peerwire"
	"meshcache/proxy/internal/rfc9111"
)

// ErrNoSource says that no neighbour had an answer, and the origin was not to be asked.
var ErrNoSource = errors.New("no neighbour has it")

// Sources are the places that a query may go to.
type Sources uint8

// The sources, in the order in which they are tried.
const (
	Holders       Sources = 1 << iota // nodes that have hinted at a copy
	Fetcher                           // the node that is already fetching it
	Relays                            // those two by way of a midpoint, which stores a copy
	RelayedOrigin                     // the origin by way of a midpoint
	Origin

	Anywhere = Holders | Fetcher | Relays | RelayedOrigin | Origin
)

// A Query is a GET on behalf of the cache.
type Query struct {
	URL     string
	ID      uint64           // of its name in the store
	Target  string           // the path and query
	Fields  message.Fields   // end to end, without Host and Range
	Part    *byterange.Range // widened to whole slices when it is sent
	Version string           // what a neighbour's copy must be, if not ""
	Sources Sources
	Head    bool // the origin is sent a HEAD

	To        origin.Destination
	Host      string
	ForOrigin message.Fields // further fields, which neighbours are not sent
	Impatient bool
	Finished  context.Context // see origin.Request
	Upstream  Upstream        // or nil

	Holder    string // a node to ask before those that have hinted
	OnlyFresh bool   // holders are not to revalidate
	Relay     Relay
}

// A Relay is what a midpoint has been told. With a Source it asks that node alone.
type Relay struct {
	Source string
	Join   bool
}

// A History is what one request has learnt of the mesh in its queries so far.
type History struct {
	Avoid        []string // nodes that have failed it
	Joined       string   // the node whose fetch it has shared
	Unshareable  bool     // a node has said that there is nothing to share
	SourceSilent bool     // the last node asked did not answer in time
}

// An Answer is the response to a query. Its body must be closed.
type Answer struct {
	rfc9111.Response
	Reason  string
	Length  int64
	Body    io.ReadCloser
	From    fill.Source
	Unsure  bool // its end is only the end of the connection, so a cut would not show
	Offline bool // it is stale, and the origin cannot be reached
	Shared  bool // the node that holds it knows it to be everybody's

	// Direct is set if it came on this node's own connection to the origin.
	Direct *origin.Response
	// Otherwise these are.
	route  route
	stream *peerwire.Body
}

// A Client is safe for concurrent use.
type Client struct {
	Origins *origin.Client
	Uplink  *origin.Uplink
	Clock   *clock.Clock
	Mesh    *Mesh // or nil
}

// Fetch returns the first answer of the query's sources. ctx governs its body too.
func (c *Client) Fetch(ctx context.Context, q *Query, history History) (*Answer, History, error) {
	if c.Mesh != nil && (q.Sources&^Origin != 0 || q.Relay.Source != "") {
		s := c.newSearch(ctx, q, history)
		a := s.run()
		history = s.History
		if a != nil {
			return a, history, nil
		}
	}
	if q.Sources&Origin == 0 {
		return nil, history, ErrNoSource
	}
	a, err := c.askOrigin(ctx, q)
	return a, history, err
}

// Feed returns the body as the store takes it, from a slice boundary on, and
// the size of the whole. Nothing is read until the feed is.
func (a *Answer) Feed() (feed fill.Feed, size int64, ok bool) {
	feed, size = fill.Feed{Body: a.Body, To: a.Length, Source: a.From}, a.Length
	if a.Direct == nil {
		feed.Blame = a.route.blame
	}
	if a.Status != http.StatusPartialContent {
		return feed, size, true
	}
	span, size, ok := a.span()
	feed.From, feed.To = byterange.Range{To: span.From}.Widen(cachestore.SliceSize).To, span.To
	if feed.From > span.From {
		feed.Body = &skippingBody{a.Body, feed.From - span.From}
	}
	return feed, size, ok && feed.From < feed.To
}

func (a *Answer) span() (span byterange.Span, size int64, ok bool) {
	span, size, ok = byterange.ParseContentRange(a.Fields.Get("Content-Range"))
	return span, size, ok && (a.Length == message.Unknown || a.Length == span.Len())
}

// Narrow turns a 206 for a widened range into that for the range itself, and
// reports whether it could.
func (a *Answer) Narrow(r byterange.Range) bool {
	got, size, ok := a.span()
	wanted := byterange.Resolve([]byterange.Range{r}, size)
	if !ok || len(wanted) == 0 || wanted[0].From < got.From || wanted[0].To > got.To {
		return false
	}
	a.Fields, a.Length = a.Fields.Without("Content-Range").With("Content-Range", wanted[0].ContentRange(size)), wanted[0].Len()
	a.Body = readCloser{io.LimitReader(&skippingBody{a.Body, wanted[0].From - got.From}, a.Length), a.Body}
	return true
}

type readCloser struct {
	io.Reader
	io.Closer
}

type skippingBody struct {
	io.ReadCloser
	skip int64
}

func (b *skippingBody) Read(p []byte) (int, error) {
	for b.skip > 0 && len(p) > 0 {
		n, err := b.ReadCloser.Read(p[:min(int64(len(p)), b.skip)])
		b.skip -= int64(n)
		if err != nil {
			return 0, err
		}
	}
	return b.ReadCloser.Read(p)
}

// OnClose has release called when the body has been closed.
func (a *Answer) OnClose(release func()) { a.Body = &releasingBody{a.Body, release} }

type releasingBody struct {
	io.ReadCloser
	release func()
}

func (b *releasingBody) Close() error {
	defer b.release()
	return b.ReadCloser.Close()
}

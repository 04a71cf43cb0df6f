package proxy

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"time"

	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/peerwire"
	"meshcache/proxy/internal/rfc9111"
)

const (
	// catchUpPatience comes on top of the round trips that catching up takes.
	catchUpPatience = 250 * time.Millisecond
	// longAsk is a node's time to show life where no visitor is waiting.
	longAsk = 4 * time.Second
)

// Neighbours is the mesh as the proxy needs it. Nodes are known by opaque ids.
// Only methods with a context may block. If it also has a method
// RoundTrip(node string) (likely, least time.Duration), the time that a node is allowed
// follows that.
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

// ServeNeighbours answers other nodes until l is closed. l must let in only
// members of the mesh, bound their connections, and give the id of the node
// as a connection's remote address.
func (p *Proxy) ServeNeighbours(l net.Listener) {
	front.Accept(l, p.log, func(conn net.Conn) {
		p.running.Go(func() {
			defer front.Recover(p.log)
			n := neighbour{proxy: p, node: conn.RemoteAddr().String()}
			peerwire.Serve(p.ctx, conn, n.serve)
		})
	})
}

// A neighbour is another node's connection.
type neighbour struct {
	proxy   *Proxy
	node    string
	address netip.Addr
}

func (n *neighbour) serve(asked *peerwire.Request, reply *peerwire.Reply) {
	p, s := n.proxy, n.proxy.settings.Load()
	if s.Neighbours == nil || asked.HTTP.Method != http.MethodGet {
		return
	}
	if !n.address.IsValid() {
		n.address = s.Neighbours.Address(n.node)
	}
	switch {
	case asked.Flags&peerwire.Ping != 0:
		reply.Miss.Crowd = max(int(p.joiners.Load()), s.fetcher.Mesh.Peers.Crowd())
	case asked.Flags&peerwire.Forget != 0:
		if t, err := s.parseTarget(asked.HTTP.Target); err == nil {
			p.forget(&t)
		}
	case !n.caughtUp(s, asked.Stamp):
	case asked.Flags&peerwire.Warm != 0:
		n.warm(asked, reply)
	default:
		n.answer(s, asked, reply)
	}
}

// caughtUp keeps what the asker has purged from coming back to it.
func (n *neighbour) caughtUp(s *settings, stamp uint64) bool {
	ctx, cancel := context.WithTimeout(n.proxy.ctx, catchUpPatience+2*s.fetcher.Mesh.RoundTrip(n.node))
	defer cancel()
	return s.Neighbours.CatchUp(ctx, n.node, stamp) == nil
}

// request cannot loop: a relay's own request is never to relay, and a node that
// is not relaying asks no other node.
func (n *neighbour) request(s *settings, asked *peerwire.Request) (r request, ok bool) {
	relaying, joining := asked.Flags&peerwire.Relay != 0, asked.Flags&peerwire.Join != 0
	r = request{Request: &asked.HTTP, client: n.address, version: asked.Version}
	r.rights = rights{
		trusted: n.address.IsLoopback() && asked.Flags&peerwire.Trusted != 0, sources: fetch.Origin, fetchMissing: relaying,
		replaceable: true, impatient: true, serveStale: true, following: followNeighbours, counting: countNeighbour, bySlice: true,
	}
	switch {
	case relaying && asked.Source != "":
		r.sources, r.relay = 0, fetch.Relay{Source: asked.Source, Join: joining}
	case joining && !relaying:
		r.following = followBoth
	}
	var err error
	r.target, err = s.parseServedTarget(asked.HTTP.Target)
	r.readConditions()
	return r, err == nil && r.bypass() == ""
}

// answer leaves every error to the asker, as a miss.
func (n *neighbour) answer(s *settings, asked *peerwire.Request, reply *peerwire.Reply) {
	p := n.proxy
	if asked.Flags&peerwire.Join != 0 {
		p.joiners.Add(1)
		defer p.joiners.Add(-1)
	}
	r, ok := n.request(s, asked)
	a := &neighbourAnswer{transaction{proxy: p, settings: s, request: r}, reply}
	a.out = a
	defer func() { p.tally.addForNeighbour(a.status != 0, &a.sent) }()
	defer a.close()
	if !ok {
		return
	}
	if err := a.run(); err != nil {
		reply.Miss.SourceSilent = a.history.SourceSilent || errors.Is(err, peerwire.ErrSilent)
		reply.Miss.Unshareable = a.status == 0 && (a.alone || a.history.Unshareable || a.knownUnstorable())
		reply.Abort()
	}
}

// A neighbourAnswer is a transaction for another node.
type neighbourAnswer struct {
	transaction
	reply *peerwire.Reply
}

func (a *neighbourAnswer) start(head message.Head, age time.Duration) {
	head.Block += message.Block(a.appendCookies(nil))
	a.reply.Start(peerwire.Head{
		Head: head, Age: max(age, 0), Source: a.source, Offline: a.offline, Unsure: a.unsure,
		FromOrigin: a.outcome == Miss || a.outcome == Pass, Vetted: true, Shared: a.copy.Audience() == rfc9111.Everybody,
	})
}

func (a *neighbourAnswer) send(bytes io.WriterTo, _ fill.Source) (int64, error) {
	return bytes.WriteTo(a.reply)
}
func (a *neighbourAnswer) flush()                    { a.reply.Flush() }
func (a *neighbourAnswer) gone() context.Context     { return a.reply.Context() }
func (a *neighbourAnswer) finished() context.Context { return context.Background() }

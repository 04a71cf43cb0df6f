// Package mesh knows which nodes of a venue are there, how far away each is and
// what it holds, and links them by authenticated streams and datagrams.
//
// A node never fails for want of a network. Until it has an address it is a
// mesh of one, says why in [Stats], and keeps trying. docs/mesh-design.md describes
// how it works, and docs/protocols.md the protocol.
package mesh

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"meshcache/mesh/internal/digest"
	"meshcache/mesh/internal/notice"
	"meshcache/mesh/internal/secure"
	"meshcache/mesh/internal/survey"
)

// A Node is this machine's part in the mesh. It is safe for concurrent use.
type Node struct {
	id      ID
	hooks   Hooks
	log     *slog.Logger
	tick    time.Duration
	started time.Time
	ctx     context.Context // ends with Close
	stop    context.CancelFunc
	tasks   sync.WaitGroup

	config     atomic.Pointer[Config]
	attachment atomic.Pointer[attachment] // nil while there is no address
	resurvey   chan struct{}
	listener   *listener
	tally      tally

	journal  digest.Journal
	copying  chan struct{} // a slot for each copy of the digest being sent
	notices  *notice.Log
	catchUps chan struct{} // a slot for each catch-up under way
	claims   claims
	calls    calls
	polling  chan struct{} // held by the Poll under way; guards polled
	polled   time.Time

	// mu is never held during a call to memberlist or a hook.
	mu        sync.RWMutex
	self      *member
	members   map[ID]*member               // self too, and those that are down
	strangers map[netip.AddrPort]time.Time // when to join each
	dissenter netip.AddrPort               // a member whose list differs from ours
	report    survey.Report
	view      view
	stale     bool      // view needs working out again
	disputed  time.Time // since when members have reported other lists than this one
	behind    struct {
		id    ID
		stamp uint64
	} // a member that has notices which this node may lack
	surge   estimate // of the member whose round trip last leapt
	problem string
}

// tally outlives attachments.
type tally struct {
	secure                     secure.Counters
	control, streams, datagram traffic
}

type traffic struct{ sent, received atomic.Uint64 }

// Traffic counts bytes.
type Traffic struct{ Sent, Received uint64 }

// Stats is a snapshot of a node.
type Stats struct {
	Problem   string  // why the node is not on the network; empty when all is well
	Hints     int     // held for other members
	Rejected  uint64  // packets and connections without the key, or replayed
	Control   Traffic // all that the mesh says for itself, with IP headers
	Streams   Traffic // payload of Dial and Listener
	Datagrams Traffic // payload of Send
}

// Start starts a node. It fails only if the config is not valid.
func Start(config Config, hooks Hooks, log *slog.Logger) (*Node, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	settings := config.withDefaults()
	n := &Node{
		id: ID(secure.Random()), hooks: hooks, log: log, tick: settings.tick, started: time.Now(),
		resurvey: make(chan struct{}, 1), polling: make(chan struct{}, 1),
		copying: make(chan struct{}, maxCopying), catchUps: make(chan struct{}, maxCatchUps),
		strangers: map[netip.AddrPort]time.Time{}, view: view{routes: map[ID]route{}}, stale: true,
	}
	n.ctx, n.stop = context.WithCancel(context.Background())
	n.config.Store(settings)
	n.listener = newListener(n.id)
	n.self = &member{id: n.id, name: settings.Name, listed: true, since: time.Now()}
	n.members = map[ID]*member{n.id: n.self}
	n.openNotices()

	s := &supervisor{node: n}
	s.check()
	n.tasks.Go(s.run)
	n.tasks.Go(n.keepDigest)
	n.tasks.Go(func() { n.every(n.ctx, n.tick, n.pulse) })
	n.tasks.Go(func() { n.every(n.ctx, n.tick/4, n.fetchDigests) })
	n.tasks.Go(func() { n.every(n.ctx, n.tick/echoRoundsPerTick, n.echo) })
	n.tasks.Go(func() { n.every(n.ctx, n.tick/4, n.fetchNotices) })
	n.tasks.Go(n.keepNoticesUntilStop)
	return n, nil
}

// Close says goodbye to the other members, and ends every stream.
func (n *Node) Close() error {
	n.stop()
	n.listener.Close()
	n.tasks.Wait()
	return nil
}

// Configure applies new settings. Streams go on unless the address, port or
// name changes. One whose key is dropped carries nothing more from the node that
// dialled, so that an answer may finish but no request can follow.
func (n *Node) Configure(config Config) error {
	if err := config.Validate(); err != nil {
		return err
	}
	if n.config.Swap(config.withDefaults()).StateDir != config.StateDir {
		_ = n.saveNotices() // that cache must catch up at once; the next save reports a failure
	}
	select {
	case n.resurvey <- struct{}{}:
	default:
	}
	return nil
}

// ID returns this node's id.
func (n *Node) ID() ID { return n.id }

// Stats returns the node's figures.
func (n *Node) Stats() Stats {
	stats := Stats{
		Rejected: n.tally.secure.Rejected.Load(),
		Control:  n.tally.control.read(), Streams: n.tally.streams.read(), Datagrams: n.tally.datagram.read(),
	}
	stats.Control.Sent += n.tally.secure.Sent.Load()
	stats.Control.Received += n.tally.secure.Received.Load()
	n.mu.RLock()
	defer n.mu.RUnlock()
	stats.Problem = n.problem
	for _, m := range n.members {
		stats.Hints += m.hints.size()
	}
	return stats
}

func (t *traffic) read() Traffic { return Traffic{t.sent.Load(), t.received.Load()} }

// every calls f at intervals until ctx ends, with the count of calls before.
func (n *Node) every(ctx context.Context, interval time.Duration, f func(round int)) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for round := 0; ; round++ {
		select {
		case <-ticker.C:
			f(round)
		case <-ctx.Done():
			return
		}
	}
}

package proxy

import (
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"meshcache/proxy/internal/fill"
)

// An Outcome is how a visitor's request was answered.
type Outcome uint8

// The outcomes.
const (
	Failed Outcome = iota // by an error page of the proxy's, or the visitor left first
	Hit                   // from this node's store, perhaps after a 304
	Peer                  // from another node's store
	Miss                  // from the origin, with something that could be stored
	Pass                  // from the origin, with something that could not
)

// String returns the name that the status API uses.
func (o Outcome) String() string { return [...]string{"error", "hit", "peer", "miss", "pass"}[o] }

// An Event is one finished request of a visitor.
type Event struct {
	Client   netip.Addr
	Method   string
	URL      string
	Status   int // zero if the visitor left before the head
	Outcome  Outcome
	Bytes    int64 // of the body, as sent
	Took     time.Duration
	Origin   netip.Addr // zero if unknown
	Category string     // from the rule that applied

	Revalidated bool
	// Name and Size are those of the stored object; Name is "" if there is none.
	Name string
	Size int64
}

// Traffic is a count of requests and of their body bytes.
type Traffic struct{ Requests, Bytes uint64 }

// Stats are the proxy's counts since it began. Bytes are those of bodies. A
// request counts when its head is sent, and its bytes when it is over.
type Stats struct {
	Requests [Pass + 1]uint64 // by Outcome
	// Of the hits and peer hits:
	Revalidated, Collapsed, Offline uint64
	// Bytes sent to visitors, by where they came from.
	FromStore, FromNeighbours, FromOrigin uint64
	// Bytes received, also for other nodes and for slices wider than a range.
	UplinkBytes, MeshBytes uint64

	Uncached      map[string]Traffic // the passes, by reason
	ForNeighbours Traffic
	FalseHints    uint64 // requests of neighbours that this node had no answer to

	Connections int
	Refused     uint64 // connections and large heads that were past a limit

	Unreachable []string // origins that failed in the last 30 s
	UplinkDown  bool     // and none has been heard from since
	Sites       []SiteStatus
	// Warnings say why visitors go around the cache at present, or soon may.
	Warnings []string
}

type tally struct {
	fromNeighbours atomic.Uint64

	mu sync.Mutex // cheaper than 64-bit atomics on MIPS
	Stats
}

func (t *tally) count(outcome Outcome) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.Requests[outcome]++
}

// add takes what is only known at the end of a request.
func (t *tally) add(v *verdict, sent *bytesBySource) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.FromStore += uint64(sent[fill.Store])
	t.FromNeighbours += uint64(sent[fill.Neighbour])
	t.FromOrigin += uint64(sent[fill.Origin])
	switch {
	case v.outcome == Failed:
		t.Requests[Failed]++
	case v.outcome == Pass:
		if t.Uncached == nil {
			t.Uncached = map[string]Traffic{}
		}
		former := t.Uncached[string(v.reason)]
		t.Uncached[string(v.reason)] = Traffic{former.Requests + 1, former.Bytes + uint64(sent.total())}
	case v.offline:
		t.Offline++
	case v.revalidated():
		t.Revalidated++
	case v.collapsed:
		t.Collapsed++
	}
}

func (t *tally) addForNeighbour(answered bool, sent *bytesBySource) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !answered {
		t.FalseHints++
		return
	}
	t.ForNeighbours.Requests++
	t.ForNeighbours.Bytes += uint64(sent.total())
}

// Stats returns the current figures.
func (p *Proxy) Stats() Stats {
	p.tally.mu.Lock()
	s := p.tally.Stats
	s.Uncached = maps.Clone(s.Uncached)
	p.tally.mu.Unlock()
	s.UplinkBytes, s.MeshBytes = p.uplink.Bytes.Load(), p.tally.fromNeighbours.Load()
	s.Connections, s.Refused = p.front.Load()
	s.Warnings = p.warnings()
	s.Unreachable, s.UplinkDown = p.uplink.Outage()
	for _, site := range p.settings.Load().sites {
		s.Sites = append(s.Sites, site.status())
	}
	return s
}

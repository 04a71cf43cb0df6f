// Package forward is an NDN forwarder with caching strategies. It does no I/O
// and starts no goroutine: its owner supplies the clock and the links, so the
// agent and the lab's simulator run the same code.
package forward

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"meshcache/ndnshim/packet"
)

// maxHops ends a packet that circles between agents.
const maxHops = 64

var (
	localhost = packet.Component("localhost")
	localhop  = packet.Component("localhop")
)

// Config sets up a Forwarder. Zero values mean the defaults.
type Config struct {
	Strategy Strategy // default: lce
	Policy   Policy   // of the content store; default: CUSH

	StoreSize  int64 // in bytes; default: 4 MiB
	StoreSlots int   // if set, the store counts packets instead, as the papers do

	// CrumbLifetime is how long breadcrumbs trusts an unused crumb; default: 10 s.
	CrumbLifetime time.Duration
	// SingleCrumb sends an Interest straight to the server after one dead end.
	// Otherwise each router above may try a crumb of its own.
	SingleCrumb bool

	// For ar.
	Aggregator    bool        // this is an aggregation router
	CategoryDepth int         // leading components that make a category; default: 2
	Category      packet.Name // if set, aggregate this whatever the intervals say
}

// A FaceID names a face. It is never zero and never used again.
type FaceID uint32

// A Kind says who is behind a face.
type Kind string

// The kinds of face. Only a Peer's per-hop fields are believed.
const (
	App   Kind = "app"  // an application on this machine
	Peer  Kind = "mesh" // another forwarder like this one
	Plain Kind = "udp"  // a stock forwarder
)

// A Link carries frames out of a face. Send must not block or call the
// Forwarder, and may drop the frame. cause is the face whose traffic led to it,
// or zero, for sharing a queue fairly.
type Link interface {
	Send(frame packet.Frame, cause FaceID)
}

type face struct {
	id      FaceID
	kind    Kind
	label   string
	link    Link
	pending int // PIT bytes held by this face's Interests
	in, out Traffic
}

// A Forwarder is one NDN router. It is not safe for concurrent use.
type Forwarder struct {
	config   Config
	clock    func() time.Duration
	strategy strategy
	keeper   trailKeeper // the strategy, if it leaves crumbs

	faces      map[FaceID]*face
	lastFace   FaceID
	fib        fib
	forwarding map[packet.Name]Forwarding
	pit        pit
	dead       deadNonces
	store      *store
	trails     trails
	counts     Counts
	in, out    Traffic // of all faces, past ones too
	nonces     *rand.Rand

	// Of the event in hand. They live here so that handling it allocates little.
	now     time.Duration
	cause   FaceID
	request request
	arrival arrival
}

// New returns a forwarder with no faces. clock gives the time since any fixed
// moment, and never runs backwards.
func New(config Config, clock func() time.Duration) (*Forwarder, error) {
	var err error
	config.Strategy, err = ParseStrategy(cmp.Or(string(config.Strategy), "lce"))
	if err != nil {
		return nil, err
	}
	config.Policy, err = ParsePolicy(string(cmp.Or(config.Policy, CUSH)))
	if err != nil {
		return nil, err
	}
	config.StoreSize = cmp.Or(config.StoreSize, 4<<20)
	config.CrumbLifetime = cmp.Or(config.CrumbLifetime, 10*time.Second)
	config.CategoryDepth = cmp.Or(config.CategoryDepth, 2)
	f := &Forwarder{
		config:     config,
		clock:      clock,
		faces:      make(map[FaceID]*face),
		fib:        make(fib),
		forwarding: make(map[packet.Name]Forwarding),
		pit:        pit{byName: make(map[packet.Name]*entry)},
		store:      newStore(config),
		trails:     newTrails(),
		nonces:     rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())),
	}
	f.strategy = strategies[config.Strategy](f)
	f.keeper, _ = f.strategy.(trailKeeper)
	return f, nil
}

// AddFace adds a face. label names it in the Status.
func (f *Forwarder) AddFace(kind Kind, label string, link Link) FaceID {
	f.lastFace++
	f.faces[f.lastFace] = &face{id: f.lastFace, kind: kind, label: label, link: link}
	return f.lastFace
}

// RemoveFace forgets a face with its routes, crumbs and Interests. Interests
// that were waiting on it try another way.
func (f *Forwarder) RemoveFace(id FaceID) {
	gone := f.faces[id]
	if gone == nil {
		return
	}
	f.begin(0)
	delete(f.faces, id)
	f.fib.removeFace(gone)
	for _, name := range f.trails.through(gone) {
		f.keeper.deadEnd(name, gone)
		f.keeper.abandoned(name)
	}
	for _, e := range slices.Clone(f.pit.timers) {
		f.pit.dropRequests(e, func(r *request) bool { return r.from == gone })
		if len(e.requests) == 0 {
			f.abandon(e)
		} else if e.upstream == gone {
			f.retry(e, packet.NoRoute)
		}
	}
}

// Receive handles a whole frame from a face, and keeps its bytes. The error
// says why a packet was malformed; the forwarder carries on.
func (f *Forwarder) Receive(id FaceID, frame packet.Frame) (err error) {
	from := f.faces[id]
	if from == nil || len(frame.Packet) == 0 {
		return nil
	}
	f.begin(id)
	from.in.count(&frame)
	f.in.count(&frame)
	if from.kind != Peer {
		frame.Fields = packet.Fields{Flags: frame.Fields.Flags & packet.Explain}
	}
	switch {
	case frame.Nack != 0:
		err = f.onNack(from, &frame)
	case frame.IsInterest():
		err = f.onInterest(from, &frame)
	default:
		err = f.onData(from, &frame)
	}
	if err != nil {
		f.counts.Malformed++
	}
	return err
}

// Tick ends Interests that have expired, and gives up on silent crumbs. Call
// it every few tens of milliseconds.
func (f *Forwarder) Tick() {
	f.begin(0)
	for len(f.pit.timers) > 0 && f.pit.timers[0].deadline <= f.now {
		e := f.pit.timers[0]
		f.pit.dropRequests(e, func(r *request) bool { return r.expiry <= f.now })
		switch {
		case len(e.requests) == 0:
			f.counts.Expired++
			f.abandon(e)
		case e.patience != 0 && e.patience <= f.now:
			e.direct = true
			f.retry(e, packet.NoRoute)
		default:
			f.pit.schedule(e)
		}
	}
}

func (f *Forwarder) begin(cause FaceID) { f.now, f.cause = f.clock(), cause }

func (f *Forwarder) send(to *face, frame packet.Frame) {
	to.out.count(&frame)
	f.out.count(&frame)
	to.link.Send(frame, f.cause)
}

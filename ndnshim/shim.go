// Package ndnshim runs an NDN forwarder on an AP: a Unix socket that
// applications use as they would NFD's, tunnels to the mesh neighbours, and
// optionally a plain UDP face to a stock forwarder.
package ndnshim

import (
	"cmp"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/internal/fairqueue"
	"meshcache/ndnshim/internal/nfd"
	"meshcache/ndnshim/internal/routing"
	"meshcache/ndnshim/packet"
)

const (
	tickGap       = 25 * time.Millisecond
	neighboursGap = 250 * time.Millisecond

	queuesSize    = 4 << 20 // bytes waiting to leave, on all faces
	frameOverhead = 128
	// Data that leaves more than this behind it in a queue gets a congestion
	// mark, so that consumers slow down long before anything is dropped.
	longQueue = 256 << 10
)

// A Shim is a running forwarder. Its methods are safe for concurrent use.
type Shim struct {
	links    Links
	log      *slog.Logger
	queues   *fairqueue.Pool
	listener *net.UnixListener
	udp      *net.UDPConn // nil unless this AP is a gateway
	started  time.Time
	done     chan struct{}
	tasks    sync.WaitGroup

	mu        sync.Mutex
	clock     func() time.Duration // monotonic: an AP's wall clock jumps when NTP first answers
	closed    bool
	forwarder *forward.Forwarder
	table     *routing.Table
	served    map[packet.Name][]registration // by applications and stock forwarders
	choices   map[packet.Name]forwarding     // made on this AP
	datasets  nfd.Publisher
	outboxes  map[forward.FaceID]outbox
	apps      map[forward.FaceID]net.Conn
	tunnels   map[string]*tunnel
	remotes   map[netip.AddrPort]*tunnel // stock forwarders; never changed

	badFrames, sendErrors, lost, incomplete uint64
}

// Start opens the sockets and starts forwarding. With nil links there is no
// mesh; otherwise hand each NDN datagram from it to Receive.
func Start(config Config, links Links, log *slog.Logger) (*Shim, error) {
	if err := config.Check(); err != nil {
		return nil, fmt.Errorf("ndn: %w", err)
	}
	started := time.Now()
	s := &Shim{
		links: links, log: log, queues: fairqueue.NewPool(queuesSize), started: started, done: make(chan struct{}),
		clock:    func() time.Duration { return time.Since(started) },
		served:   make(map[packet.Name][]registration),
		choices:  make(map[packet.Name]forwarding),
		outboxes: make(map[forward.FaceID]outbox),
		apps:     make(map[forward.FaceID]net.Conn),
		tunnels:  make(map[string]*tunnel),
	}
	s.table = routing.New(rand.Uint64(), s.sendAdvert, s.meshChanged)
	var err error
	s.forwarder, err = forward.New(config.forwarder(), func() time.Duration { return s.clock() })
	if err != nil {
		return nil, err
	}
	s.listener, err = listenUnix(cmp.Or(config.Socket, DefaultSocket))
	if err != nil {
		return nil, fmt.Errorf("ndn socket: %w", err)
	}
	if config.isGateway() {
		s.udp, err = listenUDP(config.UDPListen)
		if err != nil {
			s.listener.Close()
			return nil, fmt.Errorf("ndn UDP face: %w", err)
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.startManagement()
	if s.udp != nil {
		s.startUDP(config.UDPRoutes)
	}
	s.tasks.Go(s.acceptApps)
	s.tasks.Go(s.keepTime)
	return s, nil
}

// Close stops the shim, removes its socket and tells the neighbours that its
// prefixes have gone. It may be called again.
func (s *Shim) Close() error {
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		return nil
	}
	s.closed = true
	for _, conn := range s.apps {
		conn.Close()
	}
	for _, out := range s.outboxes {
		out.Close()
	}
	farewells := s.farewells()
	s.mu.Unlock()

	close(s.done)
	err := s.listener.Close()
	if s.udp != nil {
		s.udp.Close()
	}
	s.tasks.Wait()
	for neighbour, datagram := range farewells {
		s.noteSent(s.links.Send(neighbour, datagram))
	}
	return err
}

// Status is a bounded snapshot for the status page, the API and metrics.
type Status struct {
	forward.Status
	Socket     string `json:"socket"`
	QueueDrops uint64 `json:"queue_drops"` // packets dropped from a full queue
	BadFrames  uint64 `json:"bad_frames"`  // unreadable frames, fragments and adverts
	SendErrors uint64 `json:"send_errors"` // datagrams that a link would not take
	// LostDatagrams were sent by a neighbour, by its own count, and never reached
	// the forwarder.
	LostDatagrams uint64 `json:"lost_datagrams"`
	// Incomplete counts packets that were given up for a missing fragment.
	Incomplete uint64 `json:"incomplete"`
}

// Status returns the current snapshot.
func (s *Shim) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Status{s.forwarder.Status(), s.listener.Addr().String(), s.queues.Dropped(), s.badFrames, s.sendErrors, s.lost, s.incomplete}
}

func (s *Shim) keepTime() {
	ticker := time.NewTicker(tickGap)
	defer ticker.Stop()
	for tick := 0; ; tick++ {
		if s.links != nil && tick%int(neighboursGap/tickGap) == 0 {
			s.setNeighbours(s.links.Neighbours())
		}
		s.mu.Lock()
		s.forwarder.Tick()
		s.expireRoutes()
		s.table.Tick(s.clock())
		s.countLosses()
		s.mu.Unlock()
		select {
		case <-ticker.C:
		case <-s.done:
			return
		}
	}
}

// An outbox is the forwarder's link to a face: a queue that the face's own
// goroutine empties, so that nobody waits for a slow face.
type outbox struct {
	*fairqueue.Queue[forward.FaceID, outgoing]
}

type outgoing struct {
	frame packet.Frame
	cause forward.FaceID

	// On a tunnel, in place of a frame.
	advert   []byte
	markOnly bool
}

// next is Pop, with congestion marked.
func (o outbox) next() (next outgoing, more, ok bool) {
	next, more, ok = o.Pop()
	if more && !next.frame.IsInterest() && o.Size() > longQueue {
		next.frame.Congested = true
	}
	return next, more, ok
}

func (o outbox) Send(frame packet.Frame, cause forward.FaceID) {
	o.Push(cause, outgoing{frame: frame, cause: cause}, len(frame.Packet)+frameOverhead)
}

// addFace and removeFace need s.mu.
func (s *Shim) addFace(kind forward.Kind, label string) (forward.FaceID, outbox) {
	out := outbox{fairqueue.New[forward.FaceID, outgoing](s.queues)}
	id := s.forwarder.AddFace(kind, label, out)
	s.outboxes[id] = out
	return id, out
}

func (s *Shim) removeFace(id forward.FaceID) {
	for prefix := range s.served {
		s.unserve(prefix, func(r registration) bool { return r.face == id })
	}
	s.forwarder.RemoveFace(id)
	s.outboxes[id].Close()
	delete(s.outboxes, id)
}

// deliver hands a whole frame to the forwarder. It needs s.mu.
func (s *Shim) deliver(id forward.FaceID, frame packet.Frame) {
	if err := s.forwarder.Receive(id, frame); err != nil {
		s.log.Debug("malformed NDN packet", "face", id, "error", err)
	}
}

// noteBad needs s.mu.
func (s *Shim) noteBad(id forward.FaceID, err error) {
	if err != nil {
		s.badFrames++
		s.log.Debug("malformed NDN frame", "face", id, "error", err)
	}
}

// noteSent must not have s.mu.
func (s *Shim) noteSent(err error) {
	if err != nil {
		s.mu.Lock()
		s.sendErrors++
		s.mu.Unlock()
		s.log.Debug("NDN datagram not sent", "error", err)
	}
}

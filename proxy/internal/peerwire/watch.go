package peerwire

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/message"
)

const (
	// Beyond the times for a clean link, a node has so many of its round trips to
	// show life, which may take two handshakes, and to deliver a quantum, which
	// may take a small window several times over.
	tripsForLife    = 4
	tripsForQuantum = 12

	// A node's round trips are no excuse if the other source is so many times quicker
	// with a quantum or, where that is not known, so many times nearer.
	timesQuicker, timesNearer = 4, 10

	pingInterval = 100 * time.Millisecond
	// pingTime is for a node whose stream has stalled to show that it lives.
	pingTime = 4 * pingInterval
	maxCrowd = 32
)

var ping = Request{Flags: Ping, HTTP: message.Request{Method: http.MethodGet, Target: "*"}}

// A watch decides when a node is given up on one stream. A node that is late
// is given more time only while it is seen to live, and then for one of four reasons:
//   - its link has a long round trip, and the origin is not plainly the better way;
//   - it is delivering on other streams, which share the link;
//   - it fetches for a crowd, whose streams converge on its links, where TCP
//     stalls some for seconds while pings on another connection get through;
//   - the origin would be slower still, counting the slice that it must begin again.
type watch struct {
	client *Client
	link   *link
	terms  Terms
	// late is closed in place of giving up, once the stream is patient.
	late chan struct{}

	mu        sync.Mutex
	stopPings context.CancelFunc // or nil
	inCrowd   bool
	excused   time.Time // until a ping has had its time
	trickling bool      // a part of the current quantum has come
	begun     int       // quanta of the current slice
	timer     *time.Timer
	giveUp    func()
	due       time.Time // on a clean link; zero while nothing is awaited
	crowd     int       // the largest so far: a stream outlasts its sender's last write
	patient   bool
	expired   bool
	ended     bool
}

func (c *Client) newWatch(node string, terms Terms) *watch {
	return &watch{client: c, link: c.join(node), terms: terms}
}

// joinCrowd has pings tell the size of the crowd.
func (w *watch) joinCrowd() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.inCrowd = true
	w.startPings()
}

// startPings learns that the node lives, on another connection. It needs w.mu.
func (w *watch) startPings() {
	if w.stopPings != nil {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	w.stopPings = cancel
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(pingInterval):
			}
			_, body, err := w.client.Ask(ctx, w.link.node, &ping, Terms{Patience: w.client.Silence})
			if miss, ok := errors.AsType[*Miss](err); ok {
				w.hearOf(miss.Crowd)
			} else if err == nil {
				_ = body.Close()
			}
		}
	}()
}

// Crowd returns the size of a crowd that this node is in, or 0. A relay passes
// it on, since its own streams cross the same links.
func (c *Client) Crowd() int { return int(c.crowd.Load()) }

func (w *watch) hearOf(crowd int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.ended && w.inCrowd {
		w.crowd = max(w.crowd, crowd)
		w.client.crowd.Store(int32(crowd))
	}
}

// govern says how the node is given up from now on, and reports whether it has not been.
func (w *watch) govern(giveUp func()) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.giveUp = giveUp
	return !w.expired
}

// expect sets when the next bytes are due on a clean link.
func (w *watch) expect(due time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.due = due
	if w.timer == nil {
		w.timer = time.AfterFunc(time.Until(due), w.check)
	} else {
		w.timer.Reset(time.Until(due))
	}
}

// rest is for the time in which the reader wants nothing. It reports whether
// the node has been given up.
func (w *watch) rest() (expired bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.due = time.Time{}
	return w.expired
}

// progress is for bytes of the body, which may complete a quantum.
func (w *watch) progress(whole bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.trickling = !whole
	if whole {
		w.begun = (w.begun + 1) % (cachestore.SliceSize / quantum)
	}
}

func (w *watch) check() {
	roundTrip, rival := w.client.roundTrip(w.link.node), time.Duration(0)
	if w.terms.Rival != nil {
		rival = w.terms.Rival()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.due.IsZero() || w.ended || w.expired {
		return
	}
	if w.trickling && w.outrun(roundTrip, rival) {
		roundTrip = 0
	}
	rival *= time.Duration(1 + w.begun)
	left := time.Until(w.deadline(roundTrip, rival))
	// On a lossy link TCP stalls one stream for a second or more, though its node is well.
	if spare := time.Until(w.due.Add(rival - w.client.Silence)); left <= 0 && spare > 0 && w.stopPings == nil {
		w.startPings()
		w.excused = time.Now().Add(min(spare, pingTime))
	}
	left = max(left, time.Until(w.excused))
	if left <= 0 && w.patient {
		w.reportLate()
		left = time.Until(w.due.Add(stallLimit))
	}
	if left > 0 {
		w.timer.Reset(min(left, max(time.Until(w.due), pingInterval)))
		return
	}
	w.expired = true
	w.giveUp()
}

// outrun catches a slow link whose queue is the stream's own doing.
func (w *watch) outrun(roundTrip, rival time.Duration) bool {
	if w.terms.Nearer == nil || time.Now().Before(w.due) {
		return false
	}
	if rival > 0 {
		return timesQuicker*rival < w.client.Silence
	}
	return w.terms.Nearer(roundTrip / timesNearer)
}

// deadline needs w.mu.
func (w *watch) deadline(roundTrip, rival time.Duration) time.Time {
	silence := w.client.Silence
	heard, delivered := w.link.latest()
	lifeSpan := silence + tripsForLife*roundTrip
	extra := max(
		tripsForQuantum*roundTrip+time.Duration(max(w.crowd-1, 0))*silence,
		min(delivered.Add(silence+tripsForQuantum*roundTrip).Sub(w.due), maxCrowd*silence),
		rival-silence,
	)
	return w.due.Add(max(tripsForLife*roundTrip, min(extra, heard.Add(lifeSpan).Sub(w.due))))
}

// reportLate needs w.mu.
func (w *watch) reportLate() {
	select {
	case <-w.late:
	default:
		close(w.late)
	}
}

func (w *watch) bePatient() <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.patient {
		w.patient, w.late = true, make(chan struct{})
	}
	return w.late
}

// end leaves the connection alone from now on, and reports whether it has been.
func (w *watch) end() (intact bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.ended {
		w.ended = true
		w.timer.Stop()
		w.client.leave(w.link)
		if w.stopPings != nil {
			w.stopPings()
		}
		if w.inCrowd {
			w.client.crowd.Store(0)
		}
	}
	return !w.expired
}

// A link is what all streams from one node have lately shown of it.
type link struct {
	node    string
	streams int // guarded by Client.mu

	mu               sync.Mutex
	heard, delivered time.Time // any bytes; a whole quantum
	arrived          int
}

func (c *Client) join(node string) *link {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.links == nil {
		c.links = map[string]*link{}
	}
	l := c.links[node]
	if l == nil {
		l = &link{node: node}
		c.links[node] = l
	}
	l.streams++
	return l
}

func (c *Client) leave(l *link) {
	c.mu.Lock()
	defer c.mu.Unlock()
	l.streams--
	if l.streams == 0 {
		delete(c.links, l.node)
	}
}

func (l *link) hear(bodyBytes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.heard, l.arrived = time.Now(), l.arrived+bodyBytes
	if l.arrived >= quantum {
		l.delivered, l.arrived = l.heard, 0
	}
}

func (l *link) latest() (heard, delivered time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.heard, l.delivered
}

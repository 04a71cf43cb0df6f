package peerwire

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	"meshcache/proxy/internal/message"
)

const (
	pingInterval = 100 * time.Millisecond
	maxCrowd     = 32
)

var ping = Order{Flags: Ping, Request: message.Request{Method: http.MethodGet, Target: "*"}}

// A watch tells a crowded node from a frozen one. The streams of a crowd fill the
// links of the node that fetches, and TCP stalls some of them for seconds, wait
// frames and all, while small packets on another connection still get through.
// As long as the node answers those, a stream in a crowd of n has n times as long.
type watch struct {
	client *Client
	conn   net.Conn
	cancel context.CancelFunc

	mu         sync.Mutex
	due, heard time.Time
	crowd      int // the largest so far: a stream outlasts its sender's last write
	ended      bool
}

func (c *Client) newWatch(node string, conn net.Conn) *watch {
	ctx, cancel := context.WithCancel(context.Background())
	w := &watch{client: c, conn: conn, cancel: cancel}
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(pingInterval):
			}
			_, body, err := c.Ask(ctx, node, &ping, c.Silence)
			if miss, ok := errors.AsType[*Miss](err); ok {
				w.hear(miss.Crowd)
			} else if err == nil {
				_ = body.Close()
			}
		}
	}()
	return w
}

// Crowd returns the size of a crowd that this node is in, or 0. A relay passes
// it on, since its own streams cross the same links.
func (c *Client) Crowd() int { return int(c.crowd.Load()) }

func (w *watch) hear(crowd int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.ended {
		w.heard, w.crowd = time.Now(), max(w.crowd, crowd)
		w.client.crowd.Store(int32(crowd))
		w.setDeadline()
	}
}

func (w *watch) expect(due time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.due = due
	w.setDeadline()
}

// setDeadline needs w.mu.
func (w *watch) setDeadline() {
	var grace time.Duration
	if silence := w.client.Silence; w.crowd > 1 {
		grace = min(time.Duration(w.crowd-1)*silence, max(w.heard.Add(silence).Sub(w.due), 0))
	}
	_ = w.conn.SetReadDeadline(w.due.Add(grace))
}

// end leaves the connection alone from now on. w may be nil.
func (w *watch) end() {
	if w == nil {
		return
	}
	w.cancel()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ended = true
	w.client.crowd.Store(0)
}

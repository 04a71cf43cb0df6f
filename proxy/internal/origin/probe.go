package origin

import (
	"context"
	"time"
)

const (
	// probeLimit ends a connection attempt that nobody is waiting for.
	probeLimit = 30 * time.Second
	maxProbes  = 64
)

// A Probe is a connection being made ahead of any request.
type Probe struct {
	Done chan struct{}
	// These may be read once Done is closed.
	Failure *Error // nil if it worked
	Ended   time.Time
}

// Connect makes sure, in the background, that a connection to a destination is
// waiting. That hides the handshake behind other work, and tests the way there.
func (c *Client) Connect(to Destination) *Probe {
	c.mu.Lock()
	defer c.mu.Unlock()
	if p := c.connecting[to]; p != nil {
		return p
	}
	p := &Probe{Done: make(chan struct{})}
	if len(c.connecting) == maxProbes {
		p.Failure = classify(to.Authority(), context.Canceled)
		close(p.Done)
		return p
	}
	if c.connecting == nil {
		c.connecting = map[Destination]*Probe{}
	}
	c.connecting[to] = p
	go func() {
		p.Failure = c.probe(to)
		p.Ended = time.Now()
		c.mu.Lock()
		delete(c.connecting, to)
		c.mu.Unlock()
		close(p.Done)
	}()
	return p
}

func (c *Client) probe(to Destination) *Error {
	ctx, cancel := context.WithTimeoutCause(c.uplink.ctx, probeLimit, errNoContact)
	defer cancel()
	addrs, err := c.addresses(ctx, to)
	if err != nil {
		return classify(to.Authority(), err)
	}
	conn := c.shared.take(to, addrs)
	if conn == nil {
		if conn, err = c.connect(ctx, to, addrs); err != nil {
			return classify(to.Authority(), err)
		}
		c.uplink.reached(to.Authority())
	}
	c.shared.put(conn)
	return nil
}

// Wait reports whether the probe ended within that time.
func (p *Probe) Wait(limit time.Duration) bool {
	select {
	case <-p.Done:
		return true
	default:
		if limit <= 0 {
			return false
		}
	}
	select {
	case <-p.Done:
		return true
	case <-time.After(limit):
		return false
	}
}

// awaitProbe spares a request a handshake of its own, if one is under way.
func (c *Client) awaitProbe(to Destination) {
	c.mu.Lock()
	p := c.connecting[to]
	c.mu.Unlock()
	if p != nil {
		p.Wait(c.uplink.RoundTrip())
	}
}

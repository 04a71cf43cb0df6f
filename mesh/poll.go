package mesh

import (
	"context"
	"time"

	"meshcache/mesh/internal/secure"
	"meshcache/mesh/internal/wire"
)

const (
	// MaxSummary is the size of the largest summary. A longer one is not sent.
	MaxSummary = 128

	pollTimeout = 400 * time.Millisecond
	pollRate    = 20 // members a tick, on average, however many pages are open
)

// Poll returns Members with fresh summaries, within 400 ms. Summaries travel
// only when polled, and a poll that follows another closely shares its answers.
// An answer that comes too late for one poll is there for the next.
func (n *Node) Poll(ctx context.Context) []Member {
	select {
	case n.polling <- struct{}{}:
		n.collect(ctx)
		<-n.polling
	case <-ctx.Done():
	}
	n.setSummary(n.id, n.ownSummary())
	return n.Members()
}

func (n *Node) collect(ctx context.Context) {
	call, replies := n.calls.open(maxMembers)
	defer n.calls.close(call)
	n.mu.RLock()
	waiting := len(n.view.nearest)
	if time.Since(n.polled) < time.Duration(waiting)*n.tick/pollRate {
		n.mu.RUnlock()
		return
	}
	for _, m := range n.view.nearest {
		n.send(m.addr, kindPoll, wire.Message(nil).Uint32(summaryCall|call))
	}
	n.mu.RUnlock()

	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	defer func() { n.polled = time.Now() }()
	for range waiting {
		select {
		case <-replies:
		case <-ctx.Done():
			return
		}
	}
}

// onPoll leaves the summary out for an echo, which has more than a call's number.
func (n *Node) onPoll(from secure.Peer, r *wire.Reader) {
	var summary []byte
	call, theirs := r.Uint32(), r.Varint()
	if r.Err() == nil {
		n.onEcho(ID(from.ID), time.Duration(theirs)*time.Millisecond)
	} else {
		summary = n.ownSummary()
	}
	n.send(from.Addr, kindReply, wire.Message(nil).Uint32(call).Bytes(summary))
}

func (n *Node) setSummary(id ID, summary []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if m := n.members[id]; m != nil {
		m.summary = summary
	}
}

func (n *Node) ownSummary() []byte {
	if n.hooks.Summary != nil {
		if summary := n.hooks.Summary(); len(summary) <= MaxSummary {
			return summary
		}
	}
	return nil
}

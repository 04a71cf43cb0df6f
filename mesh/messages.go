package mesh

import (
	"fmt"
	"net/netip"
	"sync"

	"meshcache/mesh/internal/secure"
	"meshcache/mesh/internal/wire"
)

// The kinds of datagram and stream. These numbers are on the wire: add, and
// never reuse. A kind that is not known is ignored.
const (
	kindGossip  secure.Kind = 1 // datagram or stream
	kindOwner   secure.Kind = 2 // datagram or stream
	kindKnock   secure.Kind = 3
	kindGoodbye secure.Kind = 4
	kindPulse   secure.Kind = 5
	kindWant    secure.Kind = 6
	kindAdvert  secure.Kind = 7
	kindClaim   secure.Kind = 8
	kindPoll    secure.Kind = 10
	kindReply   secure.Kind = 11
	kindDigest  secure.Kind = 12 // stream
	kindNotices secure.Kind = 13 // stream
	kindConfer  secure.Kind = 20 // stream
)

// maxDatagram is the size of the largest payload for Send. It crosses a link
// with an MTU of 1440 whole.
const maxDatagram = secure.MaxPayload

// Send sends a datagram to another member's Datagram hook. It never blocks. The
// datagram arrives once at most, and unaltered.
func (n *Node) Send(to ID, payload []byte) error {
	if len(payload) > maxDatagram {
		return fmt.Errorf("a datagram of %d bytes is over the limit of %d", len(payload), maxDatagram)
	}
	addr, err := n.addrOf(to)
	if err == nil {
		n.send(addr, kindOwner, payload)
	}
	return err
}

// send never blocks, and may be called with mu held.
func (n *Node) send(to netip.AddrPort, kind secure.Kind, payload []byte) {
	a := n.attachment.Load()
	if a == nil {
		return
	}
	if kind == kindOwner {
		n.tally.datagram.sent.Add(uint64(len(payload)))
	} else {
		n.tally.control.sent.Add(uint64(len(payload) + secure.Overhead))
	}
	a.endpoint.Send(to, kind, payload)
}

func (n *Node) receive(a *attachment, from secure.Peer, kind secure.Kind, payload []byte) {
	if kind == kindOwner {
		n.tally.datagram.received.Add(uint64(len(payload)))
		if n.hooks.Datagram != nil {
			n.hooks.Datagram(ID(from.ID), payload)
		}
		return
	}
	n.tally.control.received.Add(uint64(len(payload) + secure.Overhead))
	n.noteHeard(ID(from.ID))
	r := wire.NewReader(payload)
	switch kind {
	case kindGossip:
		a.gossip.deliver(from.Addr, payload)
	case kindKnock:
		n.onKnock(from)
	case kindGoodbye:
		n.onGoodbye(ID(from.ID), r)
	case kindPulse:
		n.onPulse(from, r)
	case kindWant:
		n.onWant(from, r)
	case kindAdvert:
		n.onAdvert(from, r)
	case kindClaim:
		n.onClaim(from, r)
	case kindPoll:
		n.onPoll(from, r)
	case kindReply:
		n.onReply(ID(from.ID), r)
	}
}

// The top bits of a call's number say what its replies are good for, even when
// nobody waits for them any longer.
const (
	echoCall    = 1 << 31
	summaryCall = 1 << 30
	callNumber  = summaryCall - 1
)

func (n *Node) onReply(from ID, r *wire.Reader) {
	call := r.Uint32()
	if call&echoCall != 0 {
		n.onEchoReply(from, call)
		return
	}
	body := append([]byte(nil), r.Bytes(maxDatagram)...)
	if call&summaryCall != 0 {
		n.setSummary(from, body)
	}
	n.calls.answer(call&callNumber, body)
}

// calls pairs replies with those who wait for them.
type calls struct {
	mu      sync.Mutex
	last    uint32
	waiting map[uint32]chan []byte
}

// open returns a call's number, which the caller must close, and its replies.
func (c *calls) open(expected int) (uint32, <-chan []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.waiting == nil {
		c.waiting = map[uint32]chan []byte{}
	}
	c.last = (c.last + 1) & callNumber
	c.waiting[c.last] = make(chan []byte, expected)
	return c.last, c.waiting[c.last]
}

func (c *calls) close(call uint32) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.waiting, call)
}

func (c *calls) answer(call uint32, body []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	select {
	case c.waiting[call] <- body:
	default:
	}
}

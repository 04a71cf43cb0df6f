package secure

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/flynn/noise"

	"meshcache/mesh/internal/wire"
)

const (
	maxSessions = 3 // a peer: both ends may start one at once
	maxQueued   = 4 // datagrams that wait for a session
)

// A peer is the state kept for one address, guarded by Endpoint.mu. Only a
// local sender or a fresh proof of the key makes one.
type peer struct {
	addr     netip.AddrPort
	used     time.Time
	sessions []*session    // oldest first
	current  *session      // the last that the other end is known to have
	ready    chan struct{} // closed, and replaced, when current is set
	queued   []datagram
	attempt  *attempt
	backoff  time.Duration
}

type datagram struct {
	kind    Kind
	payload []byte
}

type session struct {
	peer                *peer
	id                  uint64
	key                 venueKey
	index, remoteIndex  uint32 // by which each end finds the session
	sendKey, receiveKey Key
	send, receive       noise.Cipher

	// Guarded by Endpoint.mu.
	confirmed          bool
	sent, dialled      uint64
	datagrams, streams window
}

// ChaCha20-Poly1305 is faster than AES-GCM without AES hardware.
func newCipher(k Key) noise.Cipher { return noise.CipherChaChaPoly.Cipher(k) }

func header(packetType byte, index uint32, counter uint64, room int) wire.Message {
	return make(wire.Message, 0, headerSize+room+tagSize).Byte(packetType).Uint32(index).Uint64(counter)
}

// Send sends a datagram, after a handshake if need be. It never blocks.
func (e *Endpoint) Send(to netip.AddrPort, kind Kind, payload []byte) {
	e.mu.Lock()
	p := e.peer(to)
	s := p.current
	if s == nil {
		p.queued = append(p.queued[max(len(p.queued)+1-maxQueued, 0):], datagram{kind, slices.Clone(payload)})
		e.greet(p)
		e.mu.Unlock()
		return
	}
	counter := s.sent
	s.sent++
	e.mu.Unlock()

	packet := append(header(typeData, s.remoteIndex, counter, 1+len(payload)).Byte(byte(kind)), payload...)
	e.udp.send(to, s.send.Encrypt(packet[:headerSize], counter, packet[:headerSize], packet[headerSize:]))
}

func (e *Endpoint) receiveData(from netip.AddrPort, hops int, packet []byte) {
	if len(packet) <= headerSize+tagSize {
		e.strike(from)
		return
	}
	r := wire.NewReader(packet[1:])
	index, counter := r.Uint32(), r.Uint64()
	e.mu.Lock()
	s := e.sessions[index]
	e.mu.Unlock()
	if s == nil || s.peer.addr != from {
		// Perhaps this node has restarted. However much the sender has to say, it
		// must not be barred from the handshake that follows.
		if e.strikeUpTo(from, maxStrikes/4) {
			e.sendTagged(from, wire.Message{typeUnknown}.Uint32(index), e.currentKeys()...)
		}
		return
	}
	sealed := packet[headerSize:]
	plain, err := s.receive.Decrypt(sealed[:0], counter, packet[:headerSize], sealed)
	if err != nil || !e.admit(s, &s.datagrams, counter) {
		e.config.Counters.Rejected.Add(1)
		return
	}
	if kind := Kind(plain[0]); kind != 0 {
		e.config.Datagram(Peer{ID: s.id, Addr: from, Hops: hops}, kind, plain[1:])
	}
}

func (e *Endpoint) currentKeys() []venueKey {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.keys
}

// admit takes the counter of an authentic packet, unless it is a replay.
func (e *Endpoint) admit(s *session, w *window, counter uint64) bool {
	e.mu.Lock()
	fresh, confirmed := e.sessions[s.index] == s && w.admit(counter), s.confirmed
	e.mu.Unlock()
	if fresh && !confirmed {
		e.confirm(s)
	}
	return fresh
}

// confirm starts to send on a session that the other end is known to have.
func (e *Endpoint) confirm(s *session) {
	e.mu.Lock()
	if e.sessions[s.index] != s {
		e.mu.Unlock()
		return
	}
	p := s.peer
	e.dropSessions(p, func(former *session) bool { return former.id != s.id })
	s.confirmed, p.current, p.attempt, p.backoff = true, s, nil, 0
	close(p.ready)
	p.ready = make(chan struct{})
	queued := p.queued
	p.queued = nil
	e.mu.Unlock()
	for _, d := range queued {
		e.Send(p.addr, d.kind, d.payload)
	}
}

// await returns the session with an address, making one if need be.
func (e *Endpoint) await(ctx context.Context, to netip.AddrPort) (*session, error) {
	for {
		e.mu.Lock()
		p := e.peer(to)
		s, ready := p.current, p.ready
		if s == nil {
			e.greet(p)
		}
		e.mu.Unlock()
		if s != nil {
			return s, nil
		}
		select {
		case <-ready:
		case <-time.After(minBackoff):
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-e.closed:
			return nil, net.ErrClosed
		}
	}
}

// peer finds or makes the state for an address. The caller holds mu.
func (e *Endpoint) peer(addr netip.AddrPort) *peer {
	p := e.peers[addr]
	if p == nil {
		if len(e.peers) >= maxPeers {
			e.evictIdlest()
		}
		p = &peer{addr: addr, ready: make(chan struct{})}
		e.peers[addr] = p
	}
	p.used = time.Now()
	return p
}

func (e *Endpoint) evictIdlest() {
	var idlest *peer
	for _, p := range e.peers {
		if idlest == nil || p.used.Before(idlest.used) {
			idlest = p
		}
	}
	e.dropSessions(idlest, func(*session) bool { return true })
	delete(e.peers, idlest.addr)
}

// dropSessions forgets those that match. The caller holds mu.
func (e *Endpoint) dropSessions(p *peer, match func(*session) bool) {
	p.sessions = slices.DeleteFunc(p.sessions, func(s *session) bool {
		if !match(s) {
			return false
		}
		delete(e.sessions, s.index)
		if p.current == s {
			p.current = nil
		}
		return true
	})
}

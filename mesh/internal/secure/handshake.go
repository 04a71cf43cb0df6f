package secure

import (
	"net/netip"
	"slices"
	"time"

	"github.com/flynn/noise"

	"meshcache/mesh/internal/wire"
)

// A handshake is four packets, each tagged with a venue key:
//
//	hello      attempt, index of the session that the sender believes in
//	challenge  attempt, challenge, whether that session is still known
//	init       attempt, challenge, first message of Noise NNpsk0
//	response   attempt, second message
//
// The first two cost no state and no Diffie-Hellman, and make the third
// useless when replayed.

const (
	maxHandshake = 128
	maxAnswered  = 1024
	minBackoff   = 250 * time.Millisecond
	attemptLife  = 10 * time.Second
	maxBackoff   = 4 * time.Second
)

var suite = noise.NewCipherSuite(noise.DH25519, noise.CipherChaChaPoly, noise.HashSHA256)

// An attempt is a handshake that this end began.
type attempt struct {
	nonce   uint64
	started time.Time

	// Guarded by Endpoint.mu.
	expires time.Time
	packet  wire.Message // the last one sent
	keys    []venueKey
	sent    time.Time

	// Only the goroutine that runs handshakes uses these.
	noise *noise.HandshakeState
	key   venueKey
	index uint32
}

// greet begins a handshake, or repeats its last packet if that is due. To begin
// anew each time would have a busy peer work for ever on attempts that have been
// given up. The caller holds mu.
func (e *Endpoint) greet(p *peer) {
	a := p.attempt
	if a != nil && time.Since(a.sent) < p.backoff {
		return
	}
	if a == nil || a.packet == nil || time.Now().After(a.expires) {
		var believed uint64 // eight bytes, so that the answer is hardly larger
		if p.current != nil {
			believed = uint64(p.current.remoteIndex)
		}
		a = &attempt{nonce: Random(), started: time.Now(), expires: time.Now().Add(attemptLife), keys: e.keys}
		a.packet = wire.Message{typeHello}.Uint64(a.nonce).Uint64(believed)
	}
	p.attempt, a.sent, p.backoff = a, time.Now(), min(max(2*p.backoff, minBackoff), maxBackoff)
	e.sendTagged(p.addr, a.packet, a.keys...)
}

// advance sets the packet that an attempt repeats; nil ends it. The answer is
// given several times as long as the challenge took.
func (e *Endpoint) advance(a *attempt, packet wire.Message, key venueKey) {
	e.mu.Lock()
	defer e.mu.Unlock()
	a.packet, a.keys, a.sent = packet, []venueKey{key}, time.Now()
	a.expires = a.sent.Add(max(attemptLife, 3*a.sent.Sub(a.started)))
}

// sendTagged sends one copy of a packet for each key.
func (e *Endpoint) sendTagged(to netip.AddrPort, packet wire.Message, keys ...venueKey) {
	for _, key := range keys {
		e.config.Counters.Sent.Add(uint64(udpOverhead + len(packet) + tagSize))
		e.udp.send(to, slices.Concat(packet, key.tag(e.config.Addr, to, packet)))
	}
}

func (e *Endpoint) runHandshakes() {
	for {
		select {
		case in := <-e.handshakes:
			e.handshake(in.from, in.packet)
		case <-e.closed:
			return
		}
	}
}

func (e *Endpoint) handshake(from netip.AddrPort, packet []byte) {
	key, r, ok := verify(e.currentKeys(), from, e.config.Addr, packet)
	if !ok {
		e.strike(from)
		return
	}
	e.config.Counters.Received.Add(uint64(udpOverhead + len(packet)))
	switch packet[0] {
	case typeHello:
		e.onHello(from, key, r)
	case typeChallenge:
		e.onChallenge(from, key, r)
	case typeInit:
		e.onInit(from, key, r)
	case typeResponse:
		e.onResponse(from, r)
	case typeUnknown:
		e.doubt(from, r.Uint32())
	}
}

// doubt asks a peer whether it still has the session in use. The session stays
// until a fresh answer says no, so a replay breaks nothing.
func (e *Endpoint) doubt(addr netip.AddrPort, remoteIndex uint32) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if p := e.peers[addr]; p != nil && p.current != nil && p.current.remoteIndex == remoteIndex {
		e.greet(p)
	}
}

func (e *Endpoint) onHello(from netip.AddrPort, key venueKey, r *wire.Reader) {
	nonce, believed := r.Uint64(), uint32(r.Uint64())
	e.mu.Lock()
	s := e.sessions[believed]
	e.mu.Unlock()
	known := s != nil && s.peer.addr == from
	e.sendTagged(from, wire.Message{typeChallenge}.Uint64(nonce).Uint64(e.challenge).Bool(known), key)
}

func (e *Endpoint) findAttempt(addr netip.AddrPort, nonce uint64) *attempt {
	e.mu.Lock()
	defer e.mu.Unlock()
	if p := e.peers[addr]; p != nil && p.attempt != nil && p.attempt.nonce == nonce {
		return p.attempt
	}
	return nil
}

func (e *Endpoint) onChallenge(from netip.AddrPort, key venueKey, r *wire.Reader) {
	nonce, challenge, known := r.Uint64(), r.Uint64(), r.Bool()
	a := e.findAttempt(from, nonce)
	if a == nil || a.index != 0 {
		return
	}
	if known {
		e.advance(a, nil, key)
		return
	}
	packet := wire.Message{typeInit}.Uint64(nonce).Uint64(challenge)
	state, err := newNoise(key, packet, true)
	if err != nil {
		return
	}
	a.noise, a.key, a.index = state, key, newIndex()
	if first, _, _, err := state.WriteMessage(nil, e.introduction(a.index)); err == nil {
		packet = packet.Bytes(first)
		e.advance(a, packet, key)
		e.sendTagged(from, packet, key)
	}
}

func (e *Endpoint) onInit(from netip.AddrPort, key venueKey, r *wire.Reader) {
	nonce, challenge, first := r.Uint64(), r.Uint64(), r.Bytes(maxHandshake)
	if response, repeated := e.answered[nonce]; repeated || challenge != e.challenge {
		if e.strikeUpTo(from, maxStrikes) && response != nil {
			e.sendTagged(from, response, key) // it may have been lost
		}
		return
	}
	if len(e.answered) >= maxAnswered {
		e.challenge = Random()
		clear(e.answered)
	}
	e.answered[nonce] = nil
	state, err := newNoise(key, wire.Message{typeInit}.Uint64(nonce).Uint64(challenge), false)
	if err != nil {
		return
	}
	introduction, _, _, err := state.ReadMessage(nil, first)
	if err != nil {
		return
	}
	index := newIndex()
	second, receive, send, err := state.WriteMessage(nil, e.introduction(index))
	if err == nil && e.install(from, key, index, introduction, send, receive) != nil {
		e.answered[nonce] = wire.Message{typeResponse}.Uint64(nonce).Bytes(second)
		e.sendTagged(from, e.answered[nonce], key)
	}
}

func (e *Endpoint) onResponse(from netip.AddrPort, r *wire.Reader) {
	a := e.findAttempt(from, r.Uint64())
	if a == nil || a.noise == nil {
		return
	}
	introduction, send, receive, err := a.noise.ReadMessage(nil, r.Bytes(maxHandshake))
	a.noise = nil
	if err != nil {
		return
	}
	if s := e.install(from, a.key, a.index, introduction, send, receive); s != nil {
		e.confirm(s)
		e.Send(from, 0, nil) // lets the other end confirm it too
		e.config.Counters.Sent.Add(Overhead)
	}
}

func newNoise(key venueKey, prologue []byte, initiator bool) (*noise.HandshakeState, error) {
	return noise.NewHandshakeState(noise.Config{
		CipherSuite: suite, Pattern: noise.HandshakeNN, Initiator: initiator,
		Prologue: prologue, PresharedKey: key.psk[:],
	})
}

func newIndex() uint32 { return max(uint32(Random()), 1) }

func (e *Endpoint) introduction(index uint32) []byte {
	return wire.Message(nil).Uint64(e.config.ID).Uint32(index)
}

// install adds the session that a handshake made, or returns nil.
func (e *Endpoint) install(addr netip.AddrPort, key venueKey, index uint32, introduction []byte, send, receive *noise.CipherState) *session {
	r := wire.NewReader(introduction)
	s := &session{
		id: r.Uint64(), remoteIndex: r.Uint32(), index: index, key: key,
		sendKey: send.UnsafeKey(), receiveKey: receive.UnsafeKey(),
	}
	s.send = newCipher(s.sendKey.derive("datagram", 0))
	s.receive = newCipher(s.receiveKey.derive("datagram", 0))

	e.mu.Lock()
	defer e.mu.Unlock()
	if r.Err() != nil || e.sessions[index] != nil || !slices.Contains(e.keys, key) {
		return nil
	}
	s.peer = e.peer(addr)
	if len(s.peer.sessions) == maxSessions {
		oldest := s.peer.sessions[0]
		e.dropSessions(s.peer, func(s *session) bool { return s == oldest })
	}
	s.peer.sessions = append(s.peer.sessions, s)
	e.sessions[index] = s
	return s
}

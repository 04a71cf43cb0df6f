// Package secure carries datagrams and streams between holders of one key.
//
// Each pair of nodes makes one Noise session over UDP. Datagrams and TCP
// streams take their keys from it, so a small CPU pays for Diffie-Hellman once
// a peer and not once a connection. Freshness comes from challenges and
// counters, never from the time of day.
package secure

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"meshcache/mesh/internal/wire"
)

const version = 1

// A packet's first byte has the protocol version above the packet's type.
const (
	typeHello byte = version<<4 | iota
	typeChallenge
	typeInit
	typeResponse
	typeData
	typeUnknown
	typeOpen
	typeBeacon
)

const (
	// MaxPayload is the size of the largest datagram.
	MaxPayload = 1360
	// Overhead is what a datagram gains on the way to the wire, over IPv4.
	Overhead = udpOverhead + headerSize + 1 + tagSize

	udpOverhead = 28
	headerSize  = 1 + 4 + 8 // type, session index, counter
	maxPacket   = headerSize + 1 + MaxPayload + tagSize
	maxPeers    = 512
)

// A Kind tells the users of an endpoint apart. Zero is reserved.
type Kind byte

// A Peer is an authenticated sender.
type Peer struct {
	ID   uint64
	Addr netip.AddrPort
	Hops int // IP hops, by the TTL of a datagram; not authenticated
}

// Counters outlive endpoints.
type Counters struct {
	Sent, Received atomic.Uint64 // bytes of handshakes and beacons, with IP headers
	Rejected       atomic.Uint64 // packets and connections without a key, or replayed
}

// Config describes an endpoint.
type Config struct {
	ID       uint64
	Addr     netip.AddrPort // for both UDP and TCP
	Keys     []Key          // preferred first
	Counters *Counters
	// Datagram must not block, nor keep the payload.
	Datagram func(from Peer, kind Kind, payload []byte)
	// Stream runs in a goroutine of its own and owns the connection.
	Stream func(conn *Conn)
	// Patience, if not nil, says how long a peer may take to open a stream.
	Patience func(peer netip.AddrPort) time.Duration
}

// An Endpoint is safe for concurrent use.
type Endpoint struct {
	config     Config
	udp        *socket
	tcp        *net.TCPListener
	handshakes chan received
	closed     chan struct{}
	tasks      sync.WaitGroup

	// Only the goroutine that runs handshakes uses these.
	challenge uint64
	answered  map[uint64]wire.Message // responses to the attempts that have used the challenge

	mu       sync.Mutex
	keys     []venueKey
	peers    map[netip.AddrPort]*peer
	sessions map[uint32]*session
	streams  map[*Conn]struct{}
	strikes  strikes
}

type received struct {
	from   netip.AddrPort
	packet []byte
}

// Listen binds an endpoint. Nothing is delivered before Serve.
func Listen(config Config) (*Endpoint, error) {
	udp, err := listenUDP(config.Addr)
	if err != nil {
		return nil, err
	}
	tcp, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(config.Addr))
	if err != nil {
		udp.Close()
		return nil, err
	}
	e := &Endpoint{
		config: config, udp: udp, tcp: tcp,
		handshakes: make(chan received, maxPeers), closed: make(chan struct{}),
		challenge: Random(), answered: map[uint64]wire.Message{},
		peers: map[netip.AddrPort]*peer{}, sessions: map[uint32]*session{}, streams: map[*Conn]struct{}{},
	}
	e.SetKeys(config.Keys)
	return e, nil
}

// Serve starts to answer peers, and returns at once.
func (e *Endpoint) Serve() {
	e.tasks.Go(e.readPackets)
	e.tasks.Go(e.runHandshakes)
	e.tasks.Go(e.acceptStreams)
}

// Close ends every session and stream, and waits for the handlers.
func (e *Endpoint) Close() {
	close(e.closed)
	e.udp.Close()
	e.tcp.Close()
	e.SetKeys(nil) // so that no stream is added
	e.mu.Lock()
	for conn := range e.streams {
		conn.tcp.Close()
	}
	e.mu.Unlock()
	e.tasks.Wait()
}

// SetKeys replaces the keys. Sessions that rest on one that has gone are ended,
// and their streams carry nothing more from the end that dialled.
func (e *Endpoint) SetKeys(keys []Key) {
	e.mu.Lock()
	defer e.mu.Unlock()
	former := e.keys
	e.keys = nil
	for _, key := range keys {
		e.keys = append(e.keys, newVenueKey(key))
	}
	if slices.Equal(former, e.keys) {
		return
	}
	for _, p := range e.peers {
		was := p.current
		p.attempt = nil
		e.dropSessions(p, func(s *session) bool { return !slices.Contains(e.keys, s.key) })
		if p.current != was {
			e.greet(p) // before the peer finds out by a failure
		}
	}
	for conn := range e.streams {
		if !slices.Contains(e.keys, conn.key) {
			conn.retire()
		}
	}
}

func (e *Endpoint) readPackets() {
	buf := make([]byte, maxPacket)
	for {
		n, from, hops, err := e.udp.receive(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		switch {
		case err != nil || n == 0:
		case buf[0] == typeData:
			e.receiveData(from, hops, buf[:n])
		case n > maxHandshake || e.barred(from):
			e.config.Counters.Rejected.Add(1)
		default:
			select {
			case e.handshakes <- received{from, slices.Clone(buf[:n])}:
			default:
			}
		}
	}
}

// strikes counts this second's bad packets by their source, so that a flood
// earns little work. No address answers for another's: those beyond maxStruck
// are not counted, and so not barred.
type strikes struct {
	since time.Time
	count map[netip.Addr]uint8
}

const maxStrikes, maxStruck = 16, 1024

func (s *strikes) current() map[netip.Addr]uint8 {
	if time.Since(s.since) > time.Second {
		*s = strikes{time.Now(), map[netip.Addr]uint8{}}
	}
	return s.count
}

func (e *Endpoint) barred(from netip.AddrPort) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.strikes.current()[from.Addr()] >= maxStrikes
}

// strike counts a bad packet.
func (e *Endpoint) strike(from netip.AddrPort) { e.strikeUpTo(from, maxStrikes) }

// strikeUpTo counts a bad packet against its source, and reports whether the
// source was still below a limit.
func (e *Endpoint) strikeUpTo(from netip.AddrPort, limit uint8) bool {
	e.config.Counters.Rejected.Add(1)
	e.mu.Lock()
	defer e.mu.Unlock()
	counts := e.strikes.current()
	count, known := counts[from.Addr()]
	if count >= limit || !known && len(counts) >= maxStruck {
		return false
	}
	counts[from.Addr()]++
	return true
}

// Random returns an unguessable number other than zero.
func Random() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return max(binary.BigEndian.Uint64(b[:]), 1)
}

package ndnshim

import (
	"bytes"
	"fmt"
	"slices"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/internal/fragment"
	"meshcache/ndnshim/internal/routing"
	"meshcache/ndnshim/packet"
)

// maxDatagram is the most that the shim passes to Links.Send.
const maxDatagram = 1200

// Links is the mesh as the shim needs it. It authenticates datagrams and
// rejects replays; it may lose and reorder them. The shim holds no lock while
// it calls these methods, and calls them from several goroutines.
type Links interface {
	// Neighbours returns the ids of the APs that are one hop away now.
	Neighbours() []string
	// Send sends a datagram to a neighbour. It must return soon, and not keep
	// the datagram.
	Send(neighbour string, datagram []byte) error
}

// The first byte of a datagram. A new format takes a new number.
const (
	datagramFrame  = 1
	datagramAdvert = 2
)

const maxTunnels = 64

// A tunnel is a face on datagrams.
type tunnel struct {
	id     forward.FaceID
	joiner fragment.Joiner // guarded by s.mu
}

// Receive takes a datagram that the mesh has authenticated. It does not wait
// for any I/O, nor keep the datagram.
func (s *Shim) Receive(neighbour string, datagram []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.tunnels[neighbour]
	switch {
	case t == nil || s.closed:
	case len(datagram) == 0 || len(datagram) > maxDatagram:
		s.noteBad(t.id, fmt.Errorf("datagram of %d bytes", len(datagram)))
	case datagram[0] == datagramFrame:
		s.receivePiece(t, datagram[1:])
	case datagram[0] == datagramAdvert:
		s.noteBad(t.id, s.table.Receive(neighbour, datagram[1:]))
	default:
		s.noteBad(t.id, fmt.Errorf("datagram of unknown format %d", datagram[0]))
	}
}

// receivePiece needs s.mu.
func (s *Shim) receivePiece(t *tunnel, wire []byte) {
	frame, err := packet.ParseFrame(wire)
	whole := false
	if err == nil {
		frame.Packet, frame.Token = bytes.Clone(frame.Packet), bytes.Clone(frame.Token)
		frame, whole, err = t.joiner.Add(frame, s.clock())
	}
	if s.noteBad(t.id, err); whole {
		s.deliver(t.id, frame)
	}
}

func (s *Shim) setNeighbours(neighbours []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return
	}
	for neighbour, t := range s.tunnels {
		if !slices.Contains(neighbours, neighbour) {
			s.table.RemoveNeighbour(neighbour)
			s.removeFace(t.id)
			delete(s.tunnels, neighbour)
		}
	}
	for _, neighbour := range neighbours {
		if s.tunnels[neighbour] == nil && len(s.tunnels) < maxTunnels {
			id, out := s.addFace(forward.Peer, neighbour)
			s.tunnels[neighbour] = &tunnel{id: id}
			s.table.AddNeighbour(neighbour)
			s.tasks.Go(func() { s.sendToNeighbour(neighbour, out) })
		}
	}
}

func (s *Shim) sendToNeighbour(neighbour string, out outbox) {
	splitter := fragment.NewSplitter(maxDatagram - 1)
	buffer := make([]byte, 0, maxDatagram)
	for {
		next, _, ok := out.Pop()
		if !ok {
			return
		}
		if next.advert != nil {
			s.noteSent(s.links.Send(neighbour, append(append(buffer, datagramAdvert), next.advert...)))
			continue
		}
		for piece := range splitter.Split(next.frame) {
			s.noteSent(s.links.Send(neighbour, piece.Append(append(buffer, datagramFrame))))
		}
	}
}

// sendAdvert needs s.mu.
func (s *Shim) sendAdvert(neighbour string, advert []byte) {
	s.outboxes[s.tunnels[neighbour].id].Push(0, outgoing{advert: advert}, len(advert)+frameOverhead)
}

// farewells returns a last datagram for each neighbour. It needs s.mu.
func (s *Shim) farewells() map[string][]byte {
	datagrams := make(map[string][]byte)
	for neighbour := range s.tunnels {
		datagrams[neighbour] = append([]byte{datagramAdvert}, routing.Farewell()...)
	}
	return datagrams
}

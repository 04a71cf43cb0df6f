package ndnshim

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/internal/flow"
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

	// Only to a mesh neighbour.
	flow      *flow.Link    // guarded by s.mu
	signalled chan struct{} // wakes a sender that waits for room
	gone      chan struct{}
}

// Receive takes a datagram that the mesh has authenticated. It does not wait
// for any I/O, nor keep the datagram.
func (s *Shim) Receive(neighbour string, datagram []byte) {
	if echo := s.receive(neighbour, datagram); echo != nil {
		s.noteSent(s.links.Send(neighbour, echo))
	}
}

func (s *Shim) receive(neighbour string, datagram []byte) (echo []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t, isFrame := s.tunnels[neighbour], len(datagram) > 0 && datagram[0] == datagramFrame
	if isFrame {
		if signal, ok := flow.ParseSignal(datagram[1:]); ok {
			return s.receiveSignal(t, signal)
		}
	}
	if t == nil || s.closed {
		if isFrame { // an advert will come again
			s.lost++
		}
		return nil
	}
	switch t.flow.Received(); {
	case len(datagram) == 0 || len(datagram) > maxDatagram:
		s.noteBad(t.id, fmt.Errorf("datagram of %d bytes", len(datagram)))
	case isFrame:
		s.receivePiece(t, datagram[1:])
	case datagram[0] == datagramAdvert:
		s.noteBad(t.id, s.table.Receive(neighbour, datagram[1:]))
	default:
		s.noteBad(t.id, fmt.Errorf("datagram of unknown format %d", datagram[0]))
	}
	return nil
}

// receiveSignal needs s.mu.
func (s *Shim) receiveSignal(t *tunnel, signal flow.Signal) (echo []byte) {
	if t == nil || s.closed {
		return nil
	}
	if !signal.Echo {
		reply, lost := t.flow.Marked(signal)
		s.lost += uint64(lost)
		return reply.Append([]byte{datagramFrame})
	}
	t.flow.Echoed(signal)
	select {
	case t.signalled <- struct{}{}:
	default:
	}
	return nil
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
			close(t.gone)
			delete(s.tunnels, neighbour)
		}
	}
	for _, neighbour := range neighbours {
		if s.tunnels[neighbour] == nil && len(s.tunnels) < maxTunnels {
			id, out := s.addFace(forward.Peer, neighbour)
			t := &tunnel{id: id, flow: flow.NewLink(), signalled: make(chan struct{}, 1), gone: make(chan struct{})}
			s.tunnels[neighbour] = t
			s.table.AddNeighbour(neighbour)
			s.tasks.Go(func() { s.sendToNeighbour(neighbour, t, out) })
		}
	}
	for _, t := range s.tunnels {
		t.flow.SetShare(flow.Share(len(s.tunnels)))
	}
}

func (s *Shim) sendToNeighbour(neighbour string, t *tunnel, out outbox) {
	splitter := fragment.NewSplitter(maxDatagram - 1)
	buffer := make([]byte, 0, maxDatagram)
	for {
		next, _, ok := out.next()
		if !ok {
			return
		}
		pieces := splitter.Pieces(next.frame)
		if next.markOnly {
			pieces = 0
		}
		mark, ok := s.awaitRoom(neighbour, t, pieces)
		switch {
		case !ok:
			return
		case next.markOnly:
			mark = true
		case next.advert != nil:
			s.noteSent(s.links.Send(neighbour, append(append(buffer, datagramAdvert), next.advert...)))
		default:
			for piece := range splitter.Split(next.frame) {
				s.noteSent(s.links.Send(neighbour, piece.Append(append(buffer, datagramFrame))))
			}
		}
		if mark {
			s.sendMark(neighbour, t)
		}
	}
}

// awaitRoom waits until so many datagrams may be sent, and reports whether a
// mark must follow them. ok is false if the tunnel has gone.
func (s *Shim) awaitRoom(neighbour string, t *tunnel, datagrams int) (mark, ok bool) {
	for {
		s.mu.Lock()
		wait, mark := t.flow.Reserve(datagrams, time.Since(s.started))
		s.mu.Unlock()
		if wait == 0 {
			return mark, true
		}
		if mark {
			s.sendMark(neighbour, t)
		}
		select {
		case <-t.signalled:
		case <-time.After(wait):
		case <-t.gone:
			return false, false
		case <-s.done:
			return false, false
		}
	}
}

// sendMark is for the tunnel's own sender, so that a mark overtakes nothing.
func (s *Shim) sendMark(neighbour string, t *tunnel) {
	s.mu.Lock()
	mark := t.flow.Mark()
	s.mu.Unlock()
	s.noteSent(s.links.Send(neighbour, mark.Append([]byte{datagramFrame})))
}

// countLosses settles what pauses in the traffic have left open. It needs s.mu.
func (s *Shim) countLosses() {
	for _, t := range s.tunnels {
		s.incomplete += uint64(t.joiner.Abandoned(s.clock()))
		if out := s.outboxes[t.id]; t.flow.Unmarked() && out.Size() == 0 {
			out.Push(0, outgoing{markOnly: true}, frameOverhead)
		}
	}
	for _, t := range s.remotes {
		s.incomplete += uint64(t.joiner.Abandoned(s.clock()))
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

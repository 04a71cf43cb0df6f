// Package fragment cuts NDN packets to fit a link, and joins them again, as
// NDNLPv2 lays down.
package fragment

import (
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"time"

	"meshcache/ndnshim/packet"
)

const (
	headroom   = 112 // for the link fields of a first piece, at their largest
	maxPieces  = 64
	maxPartial = 16              // packets being joined at once
	patience   = 2 * time.Second // a busy AP may leave its socket unread for a while
)

// A Splitter serves one link in one direction.
type Splitter struct {
	pieceSize int
	sequence  uint64
}

// NewSplitter returns a Splitter whose pieces take at most mtu bytes encoded.
func NewSplitter(mtu int) *Splitter {
	// A random start keeps pieces from before a restart out of later packets.
	return &Splitter{pieceSize: mtu - headroom, sequence: rand.Uint64()}
}

// Pieces returns how many Split makes of a frame.
func (s *Splitter) Pieces(frame packet.Frame) int {
	return max((len(frame.Packet)+s.pieceSize-1)/s.pieceSize, 1)
}

// Split yields the pieces of a frame. The first has its link fields.
func (s *Splitter) Split(frame packet.Frame) iter.Seq[packet.Frame] {
	return func(yield func(packet.Frame) bool) {
		if len(frame.Packet) <= s.pieceSize {
			yield(frame)
			return
		}
		count := uint16(s.Pieces(frame))
		first, index, piece := s.sequence, uint16(0), frame
		s.sequence += uint64(count)
		for bytes := range slices.Chunk(frame.Packet, s.pieceSize) {
			piece.Packet, piece.Sequence, piece.Index, piece.Count = bytes, first+uint64(index), index, count
			if !yield(piece) {
				return
			}
			piece, index = packet.Frame{}, index+1
		}
	}
}

// A Joiner serves one link in one direction. The zero value is ready.
type Joiner struct {
	partials  []*partial // the oldest first
	abandoned int
}

type partial struct {
	first    uint64 // sequence number
	head     packet.Frame
	pieces   [][]byte
	have     int
	size     int
	deadline time.Duration
}

// Add takes a frame, and keeps its bytes. It returns a whole frame if that one
// was, or has completed one.
func (j *Joiner) Add(piece packet.Frame, now time.Duration) (frame packet.Frame, whole bool, err error) {
	if piece.Count <= 1 {
		return piece, true, nil
	}
	if piece.Count > maxPieces || piece.Index >= piece.Count || len(piece.Packet) == 0 {
		return frame, false, fmt.Errorf("ndn: fragment %d of %d has %d bytes; want some, in at most %d fragments",
			piece.Index, piece.Count, len(piece.Packet), maxPieces)
	}
	p := j.open(piece, now)
	if len(p.pieces) != int(piece.Count) {
		return frame, false, errors.New("ndn: fragments disagree about their number")
	}
	if p.pieces[piece.Index] != nil {
		return frame, false, nil
	}
	p.size += len(piece.Packet)
	if p.size > packet.MaxSize {
		j.close(p)
		return frame, false, fmt.Errorf("ndn: fragments add up to over %d bytes", packet.MaxSize)
	}
	if piece.Index == 0 {
		p.head = piece
	}
	p.pieces[piece.Index] = piece.Packet
	p.have++
	if p.have < len(p.pieces) {
		return frame, false, nil
	}
	j.close(p)
	frame = p.head
	frame.Packet, frame.Sequence, frame.Count = slices.Concat(p.pieces...), 0, 0
	return frame, true, nil
}

// Abandoned returns how many packets have been given up for a missing piece
// since it was last called.
func (j *Joiner) Abandoned(now time.Duration) (packets int) {
	j.expire(now)
	packets, j.abandoned = j.abandoned, 0
	return packets
}

func (j *Joiner) expire(now time.Duration) {
	for len(j.partials) > 0 && j.partials[0].deadline <= now {
		j.abandonOldest()
	}
}

func (j *Joiner) abandonOldest() {
	j.close(j.partials[0])
	j.abandoned++
}

func (j *Joiner) open(piece packet.Frame, now time.Duration) *partial {
	j.expire(now)
	first := piece.Sequence - uint64(piece.Index)
	for _, p := range j.partials {
		if p.first == first {
			return p
		}
	}
	if len(j.partials) == maxPartial {
		j.abandonOldest()
	}
	p := &partial{first: first, pieces: make([][]byte, piece.Count), deadline: now + patience}
	j.partials = append(j.partials, p)
	return p
}

func (j *Joiner) close(done *partial) {
	j.partials = slices.DeleteFunc(j.partials, func(p *partial) bool { return p == done })
}

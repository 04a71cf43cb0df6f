package agent

import (
	"encoding/binary"
	"slices"

	"meshcache/agent/internal/api"
)

// A summary is what a node answers a poll with. On the wire it is a version
// byte and then its fields as varints. Later versions may only append.
type summary struct {
	api.Figures
	troubles uint64 // a bit for each of api.OwnParts
	stamp    uint64 // of the purges that it has applied

	// Version 1 of the agent ends before these, which leaves them zero.
	profile uint64 // changes when its api.Profile does
	lasting uint64 // 1 if it keeps figures through a power cut
}

const (
	summaryVersion = 1
	// maxFigure keeps every figure to 7 bytes, and so a summary within mesh.MaxSummary.
	maxFigure = 1<<49 - 1
)

func (s *summary) figures() []*uint64 {
	r, b := &s.Requests, &s.Bytes
	return []*uint64{
		&r.Hit, &r.Peer, &r.Miss, &r.Pass, &r.Error, &r.Offline, &b.FromStore, &b.FromNeighbours, &b.FromOrigin, &b.Uplink, &b.Mesh,
		&s.Uncached, &s.Objects, &s.StoreBytes, &s.StoreLimit,
	}
}

func summarise(status *api.Status) *summary {
	s := &summary{Figures: api.Figures{
		Requests: status.Requests, Bytes: status.Bytes,
		Objects: uint64(status.Store.Objects), StoreBytes: uint64(status.Store.Bytes), StoreLimit: uint64(status.Store.Limit),
	}}
	s.Requests.Revalidated, s.Requests.Collapsed = 0, 0 // they do not travel
	for _, u := range status.Uncached {
		s.Uncached += u.Bytes
	}
	for _, p := range status.Problems {
		if bit := slices.Index(api.OwnParts, p.Part); bit >= 0 && p.Severity != api.Note {
			s.troubles |= 1 << bit
		}
	}
	return s
}

func (s *summary) troubledParts() []api.Part {
	parts := []api.Part{}
	for bit, part := range api.OwnParts {
		if s.troubles&(1<<bit) != 0 {
			parts = append(parts, part)
		}
	}
	return parts
}

func (s *summary) encode() []byte {
	data := binary.AppendUvarint(binary.AppendUvarint([]byte{summaryVersion}, s.stamp), s.troubles)
	for _, figure := range s.figures() {
		data = binary.AppendUvarint(data, min(*figure, maxFigure))
	}
	return binary.AppendUvarint(binary.AppendUvarint(data, s.profile), s.lasting)
}

func decodeSummary(data []byte) (*summary, bool) {
	if len(data) == 0 || data[0] < summaryVersion {
		return nil, false
	}
	s, data := new(summary), data[1:]
	for _, field := range append([]*uint64{&s.stamp, &s.troubles}, s.figures()...) {
		var size int
		if *field, size = binary.Uvarint(data); size <= 0 {
			return nil, false
		}
		data = data[size:]
	}
	for _, field := range []*uint64{&s.profile, &s.lasting} {
		if value, size := binary.Uvarint(data); size > 0 {
			*field, data = value, data[size:]
		}
	}
	s.Bytes.Settle()
	return s, true
}

// summary answers from the last tick, since the mesh cannot wait for a disk.
func (a *agent) summary() []byte {
	s := summary{profile: noProfileYet}
	if last := a.operator.summary.Load(); last != nil {
		s = *last
	}
	if link := a.mesh.Load(); link != nil {
		s.stamp = link.node.Stamp()
	}
	return s.encode()
}

package nfd

import (
	"time"

	"meshcache/ndnshim/packet"
)

const (
	segmentSize = 4400 // leaves room for a long name
	freshness   = time.Second

	// The newest snapshot is always kept. With the older ones, it stays within these.
	maxSnapshots, maxKept = 64, 1 << 20
)

// A Publisher keeps the latest snapshots of datasets, so that all segments of a
// version tell of one moment. The zero value is ready.
type Publisher struct {
	snapshots []snapshot // the oldest first
	size      int
	version   uint64
}

type snapshot struct {
	name    packet.Name // with its version
	content []byte
}

// Publish makes a new version of a dataset, and returns its first segment.
func (p *Publisher) Publish(name packet.Name, content []byte, now time.Time) packet.Data {
	p.version = max(p.version+1, uint64(max(now.UnixMilli(), 0)))
	newest := snapshot{name + packet.Version(p.version), content}
	p.snapshots, p.size = append(p.snapshots, newest), p.size+len(content)
	for len(p.snapshots) > maxSnapshots || len(p.snapshots) > 1 && p.size > maxKept {
		p.size -= len(p.snapshots[0].content)
		p.snapshots[0], p.snapshots = snapshot{}, p.snapshots[1:]
	}
	return newest.segment(0)
}

// Segment returns the segment of that name, if its version is still kept.
func (p *Publisher) Segment(name packet.Name) (packet.Data, bool) {
	n, _ := name.Segment()
	for _, s := range p.snapshots {
		if n <= s.last() && name == s.name+packet.Segment(n) {
			return s.segment(n), true
		}
	}
	return packet.Data{}, false
}

func (s snapshot) last() uint64 { return uint64(max(len(s.content)-1, 0) / segmentSize) }

func (s snapshot) segment(n uint64) packet.Data {
	rest := s.content[n*segmentSize:]
	return packet.Data{
		Name: s.name + packet.Segment(n), Freshness: freshness, FinalBlock: packet.Segment(s.last()),
		Content: rest[:min(len(rest), segmentSize)],
	}
}

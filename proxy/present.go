package proxy

import (
	"bytes"
	"hash/maphash"
	"io"
	"net/netip"
	"sync"
	"time"

	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/inflate"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/mirror"
)

// filterTurns bound the documents that are being filtered, which take up to
// 150 KB each. Visitors are spread over lanes, so one who stalls blocks few others.
type filterTurns struct {
	once  sync.Once
	lanes [16]chan struct{}
}

const turnsPerLane = 4

func (f *filterTurns) of(visitor netip.Addr) chan struct{} {
	f.once.Do(func() {
		for i := range f.lanes {
			f.lanes[i] = make(chan struct{}, turnsPerLane)
		}
	})
	return f.lanes[maphash.Comparable(visitorSalt, visitor)%uint64(len(f.lanes))]
}

// A presenter is a recipient that gets a mirror's document in a form of its own.
type presenter struct {
	recipient
	present func(message.Head) (message.Head, mirror.Filter)
	turns   chan struct{}

	filter   mirror.Filter   // nil if the body goes as it is
	filtered *inflate.Writer // while it has a turn
}

func (p *presenter) start(head message.Head, age time.Duration) {
	head, p.filter = p.present(head)
	p.recipient.start(head, age)
}

func (p *presenter) send(body io.WriterTo, from fill.Source) (int64, error) {
	if p.filter == nil {
		return p.recipient.send(body, from)
	}
	if p.filtered == nil {
		select {
		case p.turns <- struct{}{}:
		case <-p.gone().Done():
			return 0, p.gone().Err()
		}
		p.filtered = inflate.Feeding(func(in io.Reader) error { return p.filter(sender{p.recipient}, in) })
	}
	return body.WriteTo(p.filtered)
}

// close sends what the filter still holds. It may be called again.
func (p *presenter) close() error {
	filtered := p.filtered
	if filtered == nil {
		return nil
	}
	p.filtered = nil
	defer func() { <-p.turns }()
	return filtered.Close()
}

// A sender writes to a recipient.
type sender struct{ to recipient }

func (s sender) Write(p []byte) (int, error) {
	n, err := s.to.send(bytes.NewReader(p), fill.Store)
	return int(n), err
}

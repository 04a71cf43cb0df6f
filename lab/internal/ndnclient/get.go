package ndnclient

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"meshcache/ndnshim/packet"
)

const (
	window   = 8 // segments asked for ahead of the next to be written
	attempts = 5 // for each Interest
)

// A Fetch tells how an object came. Only an agent says where from.
type Fetch struct {
	Name     string `json:"name"`
	Bytes    int64  `json:"bytes"`
	Segments int    `json:"segments"`
	Hits     int    `json:"hits"`     // segments that came from a content store
	MinHops  int    `json:"min_hops"` // links between agents that a segment crossed
	MaxHops  int    `json:"max_hops"`
}

func (f *Fetch) write(w io.Writer, a answer) error {
	hops := int(a.fields.Hops)
	if f.Segments++; f.Segments == 1 {
		f.MinHops = hops
	}
	f.MinHops, f.MaxHops = min(f.MinHops, hops), max(f.MaxHops, hops)
	if a.fields.Has(packet.Hit) {
		f.Hits++
	}
	n, err := w.Write(a.Content)
	f.Bytes += int64(n)
	return err
}

// Get writes an object to w. Unless name ends in a version, it first discovers
// a fresh one. A name that ends in a segment, or that is answered by Data with
// no segment number, gives that one packet.
func (c *Conn) Get(ctx context.Context, name packet.Name, w io.Writer) (Fetch, error) {
	var f Fetch
	if !name.IsVersioned() {
		a, err := c.discover(ctx, name)
		if err != nil {
			return f, err
		}
		object, _ := a.Name.Split()
		if _, segmented := a.Name.Segment(); !segmented || !object.HasPrefix(name) {
			f.Name = a.Name.String()
			err := f.write(w, a)
			return f, err
		}
		if parent, _ := object.Split(); object != name && (parent != name || !object.IsVersioned()) {
			return f, fmt.Errorf("%s is not an object; there is %s below it", name, object)
		}
		name = object
	}
	f.Name = name.String()
	p := pipeline{Conn: c, object: name, last: math.MaxUint64, slots: make(map[uint64]*slot)}
	for n := uint64(0); n <= p.last; n++ {
		a, err := p.await(ctx, n)
		if err == nil {
			err = f.write(w, a)
		}
		if err != nil {
			return f, err
		}
	}
	return f, nil
}

func (c *Conn) discover(ctx context.Context, name packet.Name) (a answer, err error) {
	_, exact := name.Segment()
	for range attempts {
		a, err = c.exchange(ctx, packet.Interest{Name: name, CanBePrefix: !exact, MustBeFresh: !exact})
		if !errors.Is(err, errTimeout) {
			break
		}
	}
	if err != nil {
		return a, fmt.Errorf("%s: %w", name, err)
	}
	if a.nack != 0 {
		return a, refusal(name, a.nack)
	}
	return a, nil
}

// A pipeline keeps a window of an object's segments under way.
type pipeline struct {
	*Conn
	object packet.Name
	last   uint64 // the highest until some segment says
	slots  map[uint64]*slot
}

type slot struct {
	tries    int
	deadline time.Time
	answer   answer // once it has come, or the latest Nack
	done     bool
}

// await returns segment n, which follows the one returned before.
func (p *pipeline) await(ctx context.Context, n uint64) (answer, error) {
	for {
		if err := p.fill(n); err != nil {
			return answer{}, err
		}
		s := p.slots[n]
		switch {
		case s.done:
			delete(p.slots, n)
			return s.answer, nil
		case s.tries < attempts || time.Now().Before(s.deadline):
		case s.answer.nack != 0:
			return answer{}, refusal(s.answer.Name, s.answer.nack)
		default:
			return answer{}, fmt.Errorf("%s: %w", p.object+packet.Segment(n), errTimeout)
		}
		a, err := p.nextAnswer(ctx, s.deadline)
		if err == nil {
			p.take(a)
		} else if !errors.Is(err, errTimeout) {
			return answer{}, err
		}
	}
}

// fill asks for each segment of the window that is new or overdue.
func (p *pipeline) fill(first uint64) error {
	for n := first; n < first+window && n <= p.last; n++ {
		if p.slots[n] == nil {
			p.slots[n] = new(slot)
		}
		if s := p.slots[n]; !s.done && s.tries < attempts && !time.Now().Before(s.deadline) {
			s.tries, s.deadline = s.tries+1, time.Now().Add(p.Lifetime)
			if err := p.ask(packet.Interest{Name: p.object + packet.Segment(n)}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *pipeline) take(a answer) {
	n, _ := a.Name.Segment()
	s := p.slots[n]
	if s == nil || s.done || a.Name != p.object+packet.Segment(n) {
		return
	}
	s.answer, s.done = a, a.nack == 0
	if !s.done { // a route under repair is soon back
		s.deadline = time.Now().Add(p.Lifetime / 4)
	} else if last, ok := a.FinalBlock.Segment(); ok && last >= n {
		p.last = last
	}
}

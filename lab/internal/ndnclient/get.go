package ndnclient

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"meshcache/ndnshim/packet"
)

const attempts = 5 // for each Interest

// A Fetch tells how an object came. Only an agent says where from.
type Fetch struct {
	Name     string `json:"name"`
	Bytes    int64  `json:"bytes"`
	Segments int    `json:"segments"`
	Hits     int    `json:"hits"`     // segments that came from a content store
	MinHops  int    `json:"min_hops"` // links between agents that a segment crossed
	MaxHops  int    `json:"max_hops"`

	Retransmissions int `json:"retransmissions"` // of Interests for segments
}

func (f *Fetch) write(w io.Writer, a answer) error {
	hops := int(a.fields.Hops)
	f.Segments++
	if f.Segments == 1 {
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
// the latest. A name that ends in a segment, or that is answered by Data with
// no segment number, gives that one packet.
func (c *Conn) Get(ctx context.Context, name packet.Name, w io.Writer) (Fetch, error) {
	var f Fetch
	if !name.IsVersioned() {
		a, err := c.discover(ctx, name)
		if err != nil {
			return f, err
		}
		object, _ := a.Name.Split()
		parent, _ := object.Split()
		_, segmented := a.Name.Segment()
		switch latest, described := a.latest(name); {
		case described:
			name = latest
		case !segmented || !object.HasPrefix(name):
			f.Name = a.Name.String()
			err := f.write(w, a)
			return f, err
		case object != name && (parent != name || !object.IsVersioned()):
			return f, fmt.Errorf("%s is not an object; there is %s below it", name, object)
		default:
			name = object
		}
	}
	f.Name = name.String()
	p := newPipeline(c, name)
	for n := uint64(0); n <= p.last; n++ {
		a, err := p.await(ctx, n)
		if err == nil {
			err = f.write(w, a)
		}
		if err != nil {
			return f, err
		}
		f.Retransmissions = p.retransmissions
	}
	return f, nil
}

// latest returns the version that the answer names, if it is an object's metadata.
func (a answer) latest(object packet.Name) (packet.Name, bool) {
	name, err := packet.ParseMetadata(a.Content)
	return name, err == nil && !a.Refusal && a.Name.HasPrefix(object+packet.Metadata)
}

// discover asks for the object's metadata. Not every producer has any, and not
// all of those say so; so it then asks for any fresh Data under the name.
func (c *Conn) discover(ctx context.Context, name packet.Name) (a answer, err error) {
	_, exact := name.Segment()
	for range attempts {
		if !exact {
			// A failure that lasts shows in the next exchange too.
			a, _ = c.exchangeWithin(ctx, packet.Interest{Name: name + packet.Metadata, CanBePrefix: true, MustBeFresh: true}, min(c.Lifetime, time.Second))
			if _, described := a.latest(name); described {
				return a, nil
			}
		}
		a, err = c.exchange(ctx, packet.Interest{Name: name, CanBePrefix: !exact, MustBeFresh: !exact})
		if !errors.Is(err, errTimeout) {
			break
		}
	}
	switch {
	case err != nil:
		return a, fmt.Errorf("%s: %w", name, err)
	case a.nack != 0:
		return a, refusal(name, a.nack)
	case a.Refusal:
		return a, fmt.Errorf("the producer of %s says that there is no such Data", name)
	}
	return a, nil
}

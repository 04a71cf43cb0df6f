package ndnclient

import (
	"context"
	"fmt"
	"io"
	"time"

	"meshcache/ndnshim/packet"
)

const segmentSize = 8000

var pingComponent = packet.Component("ping")

// An Object is a file to publish, as the segments Prefix/v=Version/seg=N.
type Object struct {
	Prefix    packet.Name
	Version   uint64
	Content   io.ReaderAt
	Size      int64
	Freshness time.Duration // must be above zero, or only the metadata tells of the version
	NoCache   bool          // ask forwarders to keep no copy
}

// Name returns the object's name, with its version.
func (o Object) Name() packet.Name { return o.Prefix + packet.Version(o.Version) }

// Put registers the object's prefix and calls ready. It then serves the object and
// its metadata, and answers pings, until ctx ends.
func (c *Conn) Put(ctx context.Context, o Object, ready func()) error {
	// Unique, or the forwarder might merge it with another producer's.
	command := packet.Command{Verb: packet.Register, Prefix: o.Prefix}.Name() + randomComponent()
	a, err := c.exchange(ctx, packet.Interest{Name: command, MustBeFresh: true})
	if a.nack != 0 {
		err = refusal(packet.Register, a.nack)
	} else if err == nil {
		err = packet.CheckResponse(a.Content)
	}
	if err != nil {
		return fmt.Errorf("registering %s: %w", o.Prefix, err)
	}
	for ready(); err == nil; {
		var frame packet.Frame
		if frame, err = c.next(ctx, nil); err == nil {
			err = c.serve(o, frame)
		}
	}
	if ctx.Err() != nil {
		return nil //nolint:nilerr // being stopped is how serving ends
	}
	return err
}

func (c *Conn) serve(o Object, frame packet.Frame) error {
	in, err := packet.ParseInterest(frame.Packet)
	if err != nil || frame.Nack != 0 {
		return nil //nolint:nilerr // not a question for us
	}
	last := uint64(max(o.Size-1, 0) / segmentSize)
	n, isSegment := in.Name.Segment()
	data, noCache := packet.Data{Name: in.Name}, o.NoCache
	switch {
	case in.Name.HasPrefix(o.Prefix + pingComponent):
	case in.CanBePrefix && in.Name == o.Prefix+packet.Metadata:
		// A copy would hide the next version, and be mistaken for the object by
		// whoever asks for any fresh Data under the prefix.
		noCache, data = true, packet.Data{
			Name: in.Name + packet.Version(o.Version) + packet.Segment(0), Freshness: time.Millisecond, FinalBlock: packet.Segment(0),
			Content: packet.EncodeMetadata(o.Name()),
		}
	case in.CanBePrefix && o.Name().HasPrefix(in.Name):
		data, err = o.segment(0, last)
	case isSegment && n <= last && in.Name == o.Name()+packet.Segment(n):
		data, err = o.segment(n, last)
	default:
		return c.send(packet.Frame{Packet: frame.Packet, Token: frame.Token, Nack: packet.NoRoute})
	}
	if err != nil {
		return err
	}
	return c.send(packet.Frame{Packet: data.Encode(), Token: frame.Token, NoCache: noCache})
}

func (o Object) segment(n, last uint64) (packet.Data, error) {
	offset := int64(n) * segmentSize
	content := make([]byte, min(segmentSize, o.Size-offset))
	if got, err := o.Content.ReadAt(content, offset); got < len(content) {
		return packet.Data{}, fmt.Errorf("reading segment %d: %w", n, err)
	}
	return packet.Data{Name: o.Name() + packet.Segment(n), Freshness: o.Freshness, FinalBlock: packet.Segment(last), Content: content}, nil
}

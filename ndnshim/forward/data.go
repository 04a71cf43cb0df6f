package forward

import (
	"slices"

	"meshcache/ndnshim/packet"
)

// An arrival is Data that has come in, with the requests that it answers.
type arrival struct {
	from     *face
	data     packet.Data
	fields   packet.Fields
	requests []*request
}

// handedOver reports whether this router is the first below the server, or was
// told to hold the copy.
func (a *arrival) handedOver() bool { return a.from.kind != Peer || a.fields.Has(packet.Keep) }

func (f *Forwarder) onData(from *face, frame *packet.Frame) error {
	data, err := packet.ParseData(frame.Packet)
	if err != nil {
		return err
	}
	local := data.Name.HasPrefix(localhost)
	if local && from.kind != App {
		f.counts.OutOfScope++
		return nil
	}
	a := &f.arrival
	clear(a.requests)
	*a = arrival{from: from, data: data, fields: frame.Fields, requests: a.requests[:0]}
	if a.fields.Has(packet.Evicted) {
		if f.keeper != nil {
			f.keeper.handedBack(a)
		}
		return nil
	}

	var space [4]*entry
	for _, e := range f.pit.appendMatches(space[:0], &a.data) {
		// Only a face that was asked may answer, or anyone could fill the store.
		if slices.Contains(e.awaited, from) {
			f.retire(e)
			for i := range e.requests {
				a.requests = append(a.requests, &e.requests[i])
			}
		}
	}
	if len(a.requests) == 0 {
		f.counts.Unsolicited++
		return nil
	}
	if !local {
		f.strategy.data(a)
	}
	for _, r := range a.requests {
		f.answer(r, data.Wire, packet.Fields{Flags: a.fields.Flags & packet.Hit, Hops: a.fields.Hops, Age: a.fields.Age})
	}
	return nil
}

func (f *Forwarder) answerFromStore(r *request, c *stored) {
	f.counts.Hits++
	f.strategy.hit(r, c)
	f.answer(r, c.data.Wire, packet.Fields{Flags: packet.Hit, Age: f.now - c.born})
}

func (f *Forwarder) answer(r *request, data []byte, fields packet.Fields) {
	switch {
	case r.from.kind == Peer:
		fields.Flags |= r.marks
		fields.Hops = min(fields.Hops, maxHops) + 1
	case !r.fields.Has(packet.Explain):
		fields = packet.Fields{}
	}
	f.send(r.from, packet.Frame{Packet: data, Token: r.token, Fields: fields})
}

// keep puts arriving Data in the content store.
func (f *Forwarder) keep(a *arrival) {
	for _, victim := range f.store.put(&stored{data: a.data, born: f.now - a.fields.Age}) {
		f.counts.Evictions++
		if f.keeper != nil {
			f.keeper.evicted(victim)
		}
	}
}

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
				if !e.multicast || e.requests[i].from != from { // a member needs no copy of its own answer
					a.requests = append(a.requests, &e.requests[i])
				}
			}
		}
	}
	if len(a.requests) == 0 {
		f.counts.Unsolicited++
		return nil
	}
	switch {
	case local:
	case !frame.NoCache:
		f.strategy.data(a)
	case f.keeper != nil: // no copy will be made, just as if no Data had come
		f.keeper.abandoned(data.Name)
	}
	for _, r := range a.requests {
		f.answer(r, packet.Frame{
			Packet: data.Wire, NoCache: frame.NoCache && r.from.kind == Peer, Congested: frame.Congested,
			Fields: packet.Fields{Flags: a.fields.Flags & packet.Hit, Hops: a.fields.Hops, Age: a.fields.Age},
		})
	}
	return nil
}

func (f *Forwarder) answerFromStore(r *request, c *stored) {
	f.counts.Hits++
	f.strategy.hit(r, c)
	f.answer(r, packet.Frame{Packet: c.data.Wire, Fields: packet.Fields{Flags: packet.Hit, Age: f.now - c.born}})
}

func (f *Forwarder) answer(r *request, data packet.Frame) {
	switch {
	case r.from.kind == Peer:
		data.Fields.Flags |= r.marks
		data.Fields.Hops = min(data.Fields.Hops, maxHops) + 1
	case !r.fields.Has(packet.Explain):
		data.Fields = packet.Fields{}
	}
	data.Token = r.token
	f.send(r.from, data)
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

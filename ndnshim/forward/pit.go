package forward

import (
	"container/heap"
	"slices"
	"time"

	"meshcache/ndnshim/packet"
)

const (
	pitSize         = 4 << 20 // bytes
	requestOverhead = 512     // an entry's own bytes, about
)

// A request is an Interest from one face.
type request struct {
	from     *face
	interest packet.Interest
	fields   packet.Fields
	token    []byte
	expiry   time.Duration
	size     int

	marks packet.Flags // for the Data that answers it; the strategy sets them
}

// A question is what requests must share to be answered together.
type question struct {
	name                     packet.Name // without the implicit digest
	digest                   string
	canBePrefix, mustBeFresh bool

	// A Cache-Interest waits apart from those bound for the server. Otherwise
	// two that cross on a link would each wait for the other.
	trail bool
}

func (r *request) question() question {
	name, digest := r.interest.Name.CutDigest()
	return question{name, digest, r.interest.CanBePrefix && digest == "", r.interest.MustBeFresh, r.fields.Has(packet.Trail)}
}

// An entry is a question that has gone upstream.
type entry struct {
	question
	requests []request // one for each face, the latest last

	upstream   *face // where the Interest last went, and how
	following  bool  // along a crumb
	multicast  bool  // on every route, with no one upstream
	nonce      uint32
	sentAt     time.Duration
	sentExpiry time.Duration
	patience   time.Duration // when to give up on the crumb, or zero
	direct     bool          // follow no more crumbs
	asked      []*face       // routes tried for the latest Interest
	awaited    []*face       // faces whose Data is welcome

	sibling  *entry // another question with the same name
	deadline time.Duration
	index    int // in the timers

	// Most entries need no more than this, and so take one allocation.
	firstRequest             [1]request
	firstAsked, firstAwaited [1]*face
}

// looped reports whether r has been here before, by another face.
func (e *entry) looped(r *request) bool {
	for i := range e.requests {
		if other := &e.requests[i]; other.interest.Nonce == r.interest.Nonce && other.from != r.from {
			return true
		}
	}
	return false
}

// The pit is the pending Interest table.
type pit struct {
	byName   map[packet.Name]*entry
	timers   timers
	prefixes int // entries with canBePrefix
	size     int
}

func (p *pit) find(q question) *entry {
	e := p.byName[q.name]
	for e != nil && e.question != q {
		e = e.sibling
	}
	return e
}

// hasRoom lets a face hold no more than remains free, so that some always does.
// A face at the edge gets a quarter of that: its flood must also fit in the
// share that the next agent gives to this one.
func (p *pit) hasRoom(r *request) bool {
	share := pitSize - p.size
	if r.from.kind != Peer {
		share /= 4
	}
	return r.from.pending+r.size <= share
}

func (p *pit) add(q question) *entry {
	e := &entry{question: q, sibling: p.byName[q.name]}
	e.requests, e.asked, e.awaited = e.firstRequest[:0], e.firstAsked[:0], e.firstAwaited[:0]
	p.byName[q.name] = e
	heap.Push(&p.timers, e)
	if q.canBePrefix {
		p.prefixes++
	}
	return e
}

// join adds r to e, and reports whether it replaces one from the same face.
func (p *pit) join(e *entry, r *request) (again bool) {
	before := len(e.requests)
	p.dropRequests(e, func(old *request) bool { return old.from == r.from })
	e.requests = append(e.requests, *r)
	p.charge(r.from, r.size)
	return len(e.requests) == before
}

func (p *pit) dropRequests(e *entry, drop func(*request) bool) {
	for i := len(e.requests) - 1; i >= 0; i-- {
		if r := &e.requests[i]; drop(r) {
			p.charge(r.from, -r.size)
			e.requests = slices.Delete(e.requests, i, i+1)
		}
	}
}

func (p *pit) charge(to *face, size int) {
	to.pending += size
	p.size += size
}

// remove takes e from the table, and leaves its requests readable.
func (p *pit) remove(e *entry) {
	for i := range e.requests {
		p.charge(e.requests[i].from, -e.requests[i].size)
	}
	heap.Remove(&p.timers, e.index)
	if e.canBePrefix {
		p.prefixes--
	}
	switch before := p.byName[e.name]; {
	case before != e:
		for before.sibling != e {
			before = before.sibling
		}
		before.sibling = e.sibling
	case e.sibling != nil:
		p.byName[e.name] = e.sibling
	default:
		delete(p.byName, e.name)
	}
}

// schedule sets e's timer to the next moment at which it needs attention.
func (p *pit) schedule(e *entry) {
	e.deadline = e.patience
	for i := range e.requests {
		if expiry := e.requests[i].expiry; e.deadline == 0 || expiry < e.deadline {
			e.deadline = expiry
		}
	}
	heap.Fix(&p.timers, e.index)
}

// appendMatches appends the entries that d answers.
func (p *pit) appendMatches(matches []*entry, d *packet.Data) []*entry {
	digest := ""
	for e := p.byName[d.Name]; e != nil; e = e.sibling {
		if e.digest != "" && digest == "" {
			digest = d.Digest()
		}
		if e.digest == "" || e.digest == digest {
			matches = append(matches, e)
		}
	}
	if p.prefixes == 0 {
		return matches
	}
	parent, _ := d.Name.Split()
	for prefix := range parent.Prefixes() {
		for e := p.byName[prefix]; e != nil; e = e.sibling {
			if e.canBePrefix {
				matches = append(matches, e)
			}
		}
	}
	return matches
}

// timers is a heap of all entries, the earliest deadline first.
type timers []*entry

func (t timers) Len() int           { return len(t) }
func (t timers) Less(i, j int) bool { return t[i].deadline < t[j].deadline }

func (t timers) Swap(i, j int) {
	t[i], t[j] = t[j], t[i]
	t[i].index, t[j].index = i, j
}

func (t *timers) Push(x any) {
	e := x.(*entry)
	e.index = len(*t)
	*t = append(*t, e)
}

func (t *timers) Pop() any {
	last := len(*t) - 1
	e := (*t)[last]
	(*t)[last], *t = nil, (*t)[:last]
	return e
}

package mesh

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"meshcache/mesh/internal/secure"
	"meshcache/mesh/internal/wire"
	"meshcache/mesh/plan"
)

const (
	maxMembers = 256 // that are up; as many again may be down

	failedTicks    = 10
	keepHintsTicks = 120 // so that a flap costs no new copy
	keepDownTicks  = 3600
)

// A Member is a snapshot of a node, as this one sees it.
type Member struct {
	ID      ID
	Name    string // untrusted text, and perhaps not unique
	Addr    netip.AddrPort
	Up      bool
	For     time.Duration // how long it has been seen up, or down
	Gateway bool          // whether it has an uplink of its own
	Hops    int           // from this node; zero for itself and while down
	Cost    plan.Cost
	Links   []Link // as it reports them; none on a flat cable, where all are one hop apart
	Summary []byte // as of the last Poll that it answered
}

// A Link leads from a member to one of its neighbours.
type Link struct {
	To      ID
	Cost    plan.Cost // 1 for a good link, and 4 at worst
	Signal  int       // dBm; zero unless by radio
	Bitrate int       // bit/s; zero unless by radio
}

// A member is guarded by Node.mu.
type member struct {
	id                  ID
	name                string
	addr                netip.AddrPort
	generation, machine uint64

	listed    bool // memberlist holds it alive
	reprieved bool // memberlist has given it up, and review has not
	left      bool // it said goodbye
	ousted    bool // another run was the last to speak from its address
	since     time.Time
	failed    time.Time // when the owner last found it dead or slow

	timing  timing
	ipHops  int // zero until it has been heard from
	advert  advert
	summary []byte
	hints   hints
	told    told
}

func (m *member) up() bool { return (m.listed || m.reprieved) && !m.left && !m.ousted }

// Members lists this node and the others by name, those lately gone included.
func (n *Node) Members() []Member {
	n.mu.RLock()
	defer n.mu.RUnlock()
	members := make([]Member, 0, len(n.members))
	for _, m := range n.members {
		if !m.up() && n.replaced(m) {
			continue
		}
		route := n.view.routes[m.id]
		member := Member{
			ID: m.id, Name: m.name, Addr: m.addr, Up: m.up(), For: time.Since(m.since),
			Gateway: m.advert.gateway, Hops: route.hops, Cost: route.Cost, Summary: slices.Clone(m.summary),
		}
		if m.up() {
			member.Links = slices.Clone(m.advert.links)
		}
		members = append(members, member)
	}
	slices.SortFunc(members, func(a, b Member) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), a.Addr.Compare(b.Addr), cmp.Compare(a.ID, b.ID))
	})
	return members
}

// replaced reports whether a later run of the same machine is known.
func (n *Node) replaced(m *member) bool {
	for _, other := range n.members {
		same := other.addr == m.addr || m.machine != 0 && other.machine == m.machine
		if same && other != m && (other.up() || other.since.After(m.since)) {
			return true
		}
	}
	return false
}

// Failed leaves a member that was dead or slow out of Holders, Claim and
// Midpoint for ten seconds, or until its round trip is found to have leapt.
func (n *Node) Failed(id ID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if m := n.members[id]; m != nil {
		m.failed = time.Now()
	}
}

// usable reports whether a member is up and has not just failed. The caller holds mu.
func (n *Node) usable(m *member) bool {
	return m != nil && m.up() && (m.failed.IsZero() || time.Since(m.failed) > failedTicks*n.tick)
}

// addrOf returns the address of another member that is up.
func (n *Node) addrOf(id ID) (netip.AddrPort, error) {
	n.mu.RLock()
	defer n.mu.RUnlock()
	if m := n.members[id]; m != nil && m != n.self && m.up() {
		return m.addr, nil
	}
	return netip.AddrPort{}, fmt.Errorf("mesh node %s is not among the other members that are up", id)
}

func (n *Node) roomFor(id ID) error {
	n.mu.RLock()
	defer n.mu.RUnlock()
	if m := n.members[id]; (m == nil || !m.up()) && len(n.view.nearest)+1 >= maxMembers {
		return fmt.Errorf("the mesh is full at %d members", maxMembers)
	}
	return nil
}

// list takes in memberlist's verdict on a member.
func (n *Node) list(a *attachment, l listing, alive bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if l.id == n.id || l.addr == a.addr || n.attachment.Load() != a {
		return // this node, a former run of it, or a late word from a former attachment
	}
	m := n.members[l.id]
	if m == nil {
		m = &member{id: l.id}
		n.members[l.id] = m
	}
	if l.generation < m.generation {
		return
	}
	n.update(m, func() {
		m.reprieved = !alive && m.up() && l.generation == m.generation
		if alive && !m.up() {
			m.timing.owed = time.Time{}
		}
		if l.generation != m.generation {
			m.left, m.ousted = false, false
		}
		m.name, m.addr, m.generation, m.machine, m.listed = l.name, l.addr, l.generation, l.machine, alive
		if !m.reprieved {
			m.ipHops = 0
		}
	})
	if m.reprieved {
		n.review(m)
	}
}

// update changes whether a member is up. The caller holds mu.
func (n *Node) update(m *member, change func()) {
	was := m.up()
	change()
	if m.up() == was {
		return
	}
	m.since, n.disputed, n.stale = time.Now(), time.Time{}, true
	if n.ctx.Err() == nil {
		n.log.Info("mesh member", "name", m.name, "address", m.addr, "up", m.up())
	}
	// The full view waits for the next pulse: members come by the hundred at a start.
	n.view.nearest = slices.DeleteFunc(n.view.nearest, func(other *member) bool { return other == m })
	delete(n.view.routes, m.id)
	if m.up() {
		n.view.nearest = append(n.view.nearest, m)
		n.view.routes[m.id] = n.directRoute(m)
	}
}

// heard notes that a member has spoken, and returns it if it is up. The caller
// holds mu.
func (n *Node) heard(from secure.Peer) *member {
	for _, m := range n.members {
		if m.addr == from.Addr {
			// Not for good: memberlist never repeats that a member is alive, and
			// this may be a late packet of a former run.
			n.update(m, func() { m.ousted = m.id != ID(from.ID) })
		}
	}
	m := n.members[ID(from.ID)]
	if m == nil || !m.up() || m.addr != from.Addr {
		n.noteStranger(from.Addr)
		return nil
	}
	if m.ipHops != from.Hops {
		m.ipHops, n.stale = from.Hops, true
	}
	return m
}

// sayGoodbye spares the others the wait for memberlist to notice.
func (n *Node) sayGoodbye() {
	n.mu.RLock()
	defer n.mu.RUnlock()
	for _, m := range n.view.nearest {
		n.send(m.addr, kindGoodbye, wire.Message(nil).Varint(n.self.generation))
	}
}

func (n *Node) onGoodbye(from ID, r *wire.Reader) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if m := n.members[from]; m != nil && m.generation == r.Varint() {
		n.update(m, func() { m.left, m.reprieved = true, false })
	}
}

// forget bounds what is kept of members that are down. The caller holds mu.
func (n *Node) forget() {
	var down []*member
	for _, m := range n.members {
		if !m.up() {
			down = append(down, m)
		}
	}
	slices.SortFunc(down, func(a, b *member) int { return b.since.Compare(a.since) })
	for i, m := range down {
		if away := time.Since(m.since); i >= maxMembers || away > keepDownTicks*n.tick {
			delete(n.members, m.id)
		} else if away > keepHintsTicks*n.tick || n.replaced(m) {
			m.hints = hints{}
		}
	}
}

package mesh

import (
	"bufio"
	"errors"
	"iter"
	"net"
	"slices"
	"time"

	"meshcache/mesh/internal/digest"
	"meshcache/mesh/internal/wire"
	"meshcache/mesh/plan"
)

const (
	hintBudget   = 3 << 20 // fingerprints kept for all other members together
	maxCopying   = 4
	rebuildTicks = 600
	regrowTicks  = 600
	retryTicks   = 2
)

// hints is this node's copy of a member's digest.
type hints struct {
	set      *digest.Set // nil while empty
	next     uint64      // the change that is due
	needCopy bool        // the member's journal no longer reaches back to next
	tried    time.Time   // when a copy was last asked for
}

// Add notes that an object is held. It never blocks, and may be repeated.
func (n *Node) Add(object uint64) { n.journal.Note(digest.Added(object)) }

// Remove notes that an object is no longer held. It never blocks.
func (n *Node) Remove(object uint64) { n.journal.Note(digest.Removed(object)) }

// Holders returns the other members that seem to hold an object and are cheaper
// than the uplink, nearest first. Now and then one of them does not have it.
func (n *Node) Holders(object uint64) []ID {
	n.mu.RLock()
	defer n.mu.RUnlock()
	var holders []plan.Holder[ID]
	for _, m := range n.view.nearest {
		if m.hints.set != nil && m.hints.set.Has(object) && n.usable(m) {
			holders = append(holders, plan.Holder[ID]{Node: m.id, Cost: n.view.routes[m.id].Cost})
		}
	}
	var ids []ID
	for _, holder := range plan.Sources(holders, n.uplinkCost()) {
		ids = append(ids, holder.Node)
	}
	return ids
}

func (h *hints) size() int {
	if h.set == nil {
		return 0
	}
	return h.set.Len()
}

// follow applies changes, and returns false if earlier ones must be sent again.
func (h *hints) follow(first uint64, changes []digest.Change) bool {
	if first > h.next {
		h.needCopy = h.needCopy || first-h.next > digest.History
		return h.needCopy
	}
	for _, c := range changes[min(h.next-first, uint64(len(changes))):] {
		if h.set == nil {
			h.set = new(digest.Set)
		}
		h.set.Apply(c)
		h.next++
	}
	return true
}

// keepDigest has a goroutine to itself, since Holdings may take seconds.
func (n *Node) keepDigest() {
	const roundsPerTick = 4
	var holdings iter.Seq[uint64]
	if n.hooks.Holdings != nil {
		holdings = func(yield func(uint64) bool) {
			n.hooks.Holdings(func(object uint64) bool { return n.ctx.Err() == nil && yield(object) })
		}
	}
	n.journal.Settle(holdings, true)
	n.every(n.ctx, n.tick/roundsPerTick, func(round int) {
		// One early look finds what a store read back from disk after the start.
		n.journal.Settle(holdings, round%(rebuildTicks*roundsPerTick) == 20*roundsPerTick)
	})
}

// hintShare returns the most that one member's hints may take, when each that
// needs less leaves the rest to the others. The caller holds mu.
func (n *Node) hintShare() int {
	var needs []int
	for _, m := range n.members {
		if h := m.hints; h.needCopy || h.set != nil && h.set.Partial() {
			needs = append(needs, hintBudget)
		} else if h.set != nil {
			needs = append(needs, h.size())
		}
	}
	return fairShare(hintBudget, needs)
}

func fairShare(budget int, needs []int) int {
	slices.Sort(needs)
	rest := budget
	for i, need := range needs {
		if share := rest / (len(needs) - i); need >= share {
			return share
		}
		rest -= need
	}
	return budget
}

// trimHints holds the hints to their budget. The caller holds mu.
func (n *Node) trimHints() {
	share := n.hintShare()
	for _, m := range n.members {
		if h := &m.hints; h.set != nil {
			h.set.Trim(share)
			roomy := h.set.Partial() && h.size() < share/2
			h.needCopy = h.needCopy || roomy && time.Since(h.tried) > regrowTicks*n.tick
		}
	}
}

// fetchDigests copies the digests that deltas cannot mend, one at a time and
// nearest first.
func (n *Node) fetchDigests(int) {
	for n.ctx.Err() == nil {
		m, share := n.nextCopy()
		if m == nil {
			return
		}
		if err := n.exchange(n.ctx, m.id, kindDigest, func(conn net.Conn) error { return n.fetchDigest(conn, m, share) }); err != nil {
			n.log.Debug("mesh digest not copied", "id", m.id, "error", err)
		}
	}
}

func (n *Node) nextCopy() (m *member, share int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, m := range n.view.nearest {
		if m.hints.needCopy && n.usable(m) && time.Since(m.hints.tried) > retryTicks*n.tick {
			m.hints.tried = time.Now()
			return m, n.hintShare()
		}
	}
	return nil, 0
}

func (n *Node) fetchDigest(conn net.Conn, m *member, share int) error {
	if err := wire.WriteFrame(conn, wire.Message(nil).Count(share)); err != nil {
		return err
	}
	set, next, err := digest.ReadCopy(conn, share)
	if err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	m.hints = hints{set: set, next: next, tried: time.Now()}
	n.trimHints()
	n.want(m)
	return nil
}

func (n *Node) serveDigest(conn net.Conn) error {
	select {
	case n.copying <- struct{}{}:
		defer func() { <-n.copying }()
	default:
		return errors.New("too many copies of the digest are being sent")
	}
	request, err := wire.ReadFrame(conn, maxDatagram)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(conn)
	return errors.Join(n.journal.WriteCopy(out, wire.NewReader(request).Varint()), out.Flush())
}

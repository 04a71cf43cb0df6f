package mesh

import (
	"cmp"
	"context"
	"net/netip"
	"sync"
	"time"

	"meshcache/mesh/internal/secure"
	"meshcache/mesh/internal/wire"
)

const (
	// A claim asks the arbiter, asks again, asks its deputy, and gives up. Each
	// waits for a round trip, and no less than claimInterval.
	claimTries    = 3
	claimInterval = 80 * time.Millisecond

	claimTicks = 30   // a claim lasts this long at least, and twice as long at most
	maxClaims  = 8192 // in each of two generations
)

// Claim asks who fetches a key from the origin, so that a crowd fetches it once.
// The first to ask does: mine is then true, as it is whenever no good answer
// comes within three round trips, or 240 ms if that is longer. It does not wait
// for an answer that could not come before the deadline of ctx. A claim lasts 30
// to 60 seconds, which covers the time until hints arrive, and its owner renews
// it by claiming again.
//
// A fetcher that was reported as Failed, or has gone, loses the claim to the
// first node that finds out; the rest are then sent to that one.
func (n *Node) Claim(ctx context.Context, key uint64) (fetcher ID, mine bool) {
	return n.Reclaim(ctx, key, 0)
}

// Reclaim is Claim for a caller whom the fetcher has failed, on this key at least.
func (n *Node) Reclaim(ctx context.Context, key uint64, failed ID) (fetcher ID, mine bool) {
	arbiters := n.arbiters(key)
	ctx, cancel := context.WithTimeout(ctx, 2*arbiters[0].wait+arbiters[1].wait)
	defer cancel()
	fetcher = n.arbitrate(ctx, arbiters, key, failed)
	usable, near := n.judge(fetcher)
	if !usable && fetcher != n.id {
		fetcher = n.arbitrate(ctx, arbiters, key, fetcher)
		usable, near = n.judge(fetcher)
	}
	if fetcher == n.id || fetcher == failed || !usable || !near {
		return n.id, true
	}
	return fetcher, false
}

func (n *Node) judge(id ID) (usable, cheaperThanUplink bool) {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.usable(n.members[id]), n.view.routes[id].Cost <= n.uplinkCost()
}

type arbiter struct {
	id            ID
	addr          netip.AddrPort
	weight        uint64
	soonest, wait time.Duration // for its answer
}

// arbiters returns the two members that rank highest for a key, by the
// rendezvous hashing of Thaler and Ravishankar. Failed plays no part, as all
// nodes must agree.
func (n *Node) arbiters(key uint64) (best [2]arbiter) {
	n.mu.RLock()
	defer n.mu.RUnlock()
	least := n.config.Load().claimWait
	best[0] = arbiter{id: n.id, weight: mix(key ^ uint64(n.id)), wait: least}
	for _, m := range n.view.nearest {
		a := arbiter{m.id, m.addr, mix(key ^ uint64(m.id)), min(m.timing.smoothed, m.timing.latest), max(m.timing.prudent(), least)}
		if a.weight > best[0].weight {
			best = [2]arbiter{a, best[0]}
		} else if a.weight >= best[1].weight {
			best[1] = a
		}
	}
	return best
}

// mix is the finaliser of SplitMix64, by Steele, Lea and Flood.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// arbitrate returns the fetcher that an arbiter names, or else this node.
func (n *Node) arbitrate(ctx context.Context, arbiters [2]arbiter, key uint64, failed ID) ID {
	deadline, _ := ctx.Deadline()
	call, replies := n.calls.open(1)
	defer n.calls.close(call)
	for i, a := range [claimTries]arbiter{arbiters[0], arbiters[0], arbiters[1]} {
		if a.id == n.id {
			return n.decide(key, n.id, failed)
		}
		n.send(a.addr, kindClaim, wire.Message(nil).Uint32(call).Uint64(key).Uint64(uint64(failed)))
		if time.Until(deadline) < a.soonest && i == 0 {
			return n.id // the claim may still serve those who can wait
		}
		select {
		case body := <-replies:
			return ID(wire.NewReader(body).Uint64())
		case <-time.After(a.wait):
		case <-ctx.Done():
			return n.id
		}
	}
	return n.id
}

func (n *Node) onClaim(from secure.Peer, r *wire.Reader) {
	call, key, failed := r.Uint32(), r.Uint64(), ID(r.Uint64())
	if r.Err() == nil {
		fetcher := wire.Message(nil).Uint64(uint64(n.decide(key, ID(from.ID), failed)))
		n.send(from.Addr, kindReply, wire.Message(nil).Uint32(call).Bytes(fetcher))
	}
}

func (n *Node) decide(key uint64, asker, failed ID) ID {
	return n.claims.decide(key, asker, failed, claimTicks*n.tick)
}

// claims is an arbiter's table. The older of its two generations is dropped when
// the newer is full or of age.
type claims struct {
	mu           sync.Mutex
	newer, older map[uint64]ID
	begun        time.Time
}

func (c *claims) decide(key uint64, asker, failed ID, life time.Duration) ID {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch age := time.Since(c.begun); {
	case age >= 2*life:
		c.newer, c.older, c.begun = map[uint64]ID{}, nil, time.Now()
	case age >= life:
		c.newer, c.older, c.begun = map[uint64]ID{}, c.newer, c.begun.Add(life)
	case len(c.newer) >= maxClaims:
		c.newer, c.older, c.begun = map[uint64]ID{}, c.newer, time.Now()
	}
	if fetcher := cmp.Or(c.newer[key], c.older[key]); fetcher != 0 && fetcher != failed && fetcher != asker {
		return fetcher
	}
	delete(c.older, key)
	c.newer[key] = asker
	return asker
}

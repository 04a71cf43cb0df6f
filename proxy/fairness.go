package proxy

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"

	"meshcache/cachestore"
	"meshcache/counters"
	"meshcache/proxy/internal/fill"
)

const (
	fairnessPeriod = 10 * time.Minute
	// maxRepeats is how many of one visitor's requests for one object count in
	// a period. A video's hundreds of ranges are not hundreds of viewers. This
	// guards every policy, and against neighbours too. Venue itself also gives
	// a repeat no heat, however many periods apart, which this cannot tell.
	maxRepeats = 4
	// A visitor may begin to add objects until they have brought in this share
	// of the disk in a period.
	visitorShare = 4
	minAddition  = 4 << 10
)

var visitorSalt = maphash.MakeSeed()

// fairness keeps one visitor from pinning or flushing the cache. It knows
// visitors by salted hashes in tables of a fixed size, where a collision makes
// it too strict, never too lax. Loopback is the operator, and exempt.
type fairness struct {
	mu      sync.Mutex
	seed    maphash.Seed
	renewed time.Duration // uptime
	repeats *[1 << 18]uint8
	added   *[1 << 12]int64
}

// renew needs f.mu.
func (f *fairness) renew(now time.Duration) {
	if f.repeats == nil {
		f.repeats, f.added = new([1 << 18]uint8), new([1 << 12]int64)
	} else if now-f.renewed < fairnessPeriod {
		return
	}
	clear(f.repeats[:])
	clear(f.added[:])
	f.seed, f.renewed = maphash.MakeSeed(), now
}

func (f *fairness) counts(visitor netip.Addr, name string, now time.Duration) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.renew(now)
	sum := maphash.Comparable(f.seed, visitor) ^ maphash.String(f.seed, name)
	a, b := &f.repeats[sum%uint64(len(f.repeats))], &f.repeats[(sum>>32)%uint64(len(f.repeats))]
	seen := min(*a, *b)
	if seen < maxRepeats {
		*a, *b = max(*a, seen+1), max(*b, seen+1)
	}
	return seen < maxRepeats
}

func (f *fairness) admits(visitor netip.Addr, bytes, allowance int64, now time.Duration) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.renew(now)
	added := &f.added[maphash.Comparable(f.seed, visitor)%uint64(len(f.added))]
	if *added >= allowance {
		return false
	}
	*added += min(bytes, allowance)
	return true
}

// countUse counts a request towards keeping an object.
func (p *Proxy) countUse(object *cachestore.Object, how counting, client netip.Addr, name string) {
	switch {
	case how == countNothing:
	case how == countOperator:
		object.Count(counters.Local)
	case !client.IsLoopback() && !p.fairness.counts(client, name, p.clock.Uptime()):
	case how == countNeighbour:
		object.Count(counters.External)
	default:
		object.CountVisitor(maphash.Comparable(visitorSalt, client))
	}
}

// mayAdd lets any visitor fill free space, and only limits what they push out.
func (p *Proxy) mayAdd(visitor netip.Addr, feed fill.Feed) bool {
	if visitor.IsLoopback() {
		return true
	}
	bytes, room := feed.To-feed.From, p.store.Room()
	if feed.To == cachestore.UnknownSize {
		bytes = cachestore.SliceSize / 16
	}
	bytes = max(bytes, minAddition, room.PerName)
	return room.Used+bytes+cachestore.SliceSize <= room.Limit || room.Limit == 0 ||
		p.fairness.admits(visitor, bytes, room.Limit/visitorShare, p.clock.Uptime())
}

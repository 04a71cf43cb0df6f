package forward

import (
	"fmt"
	"time"

	"github.com/google/btree"

	"meshcache/cachestore/cush"
	"meshcache/ndnshim/packet"
)

// A Policy chooses what a full content store evicts.
type Policy string

// The policies.
const (
	CUSH Policy = "cush"
	LRU  Policy = "lru"
)

// ParsePolicy checks the name of a policy.
func ParsePolicy(name string) (Policy, error) {
	if p := Policy(name); p == CUSH || p == LRU {
		return p, nil
	}
	return "", fmt.Errorf("unknown content store policy %q: want %s or %s", name, CUSH, LRU)
}

const (
	storedOverhead = 256 // bytes of bookkeeping for a packet, about
	maxPrefixScan  = 256 // stale packets passed over in search of a fresh one
)

// stored is a copy in the content store.
type stored struct {
	data   packet.Data
	born   time.Duration // when it left its producer, as far as is known
	digest string        // worked out when first asked for
	weight int64
}

func (c *stored) satisfies(q question, now time.Duration) bool {
	if q.digest != "" && c.digest == "" {
		c.digest = c.data.Digest()
	}
	return (q.digest == "" || q.digest == c.digest) && (!q.mustBeFresh || now-c.born < c.data.Freshness)
}

// A store holds one packet for each name.
type store struct {
	byHash  map[uint64]*stored
	ordered *btree.BTreeG[*stored] // for CanBePrefix
	policy  interface {
		Get(key uint64) (*stored, bool)
		Put(key uint64, c *stored, weight int64) bool
		Remove(key uint64)
	}
	inSlots          bool
	weight, capacity int64
	victims          []*stored
}

func newStore(config Config) *store {
	s := &store{
		byHash:   make(map[uint64]*stored),
		ordered:  btree.NewG(16, func(a, b *stored) bool { return a.data.Name < b.data.Name }),
		capacity: config.StoreSize,
	}
	s.inSlots = config.StoreSlots > 0
	if s.inSlots {
		s.capacity = int64(config.StoreSlots)
	}
	onEvict := func(c *stored) {
		s.unindex(c)
		s.victims = append(s.victims, c)
	}
	if config.Policy == LRU {
		s.policy = newLRU[uint64](s.capacity, onEvict)
	} else {
		s.policy = cush.New(s.capacity, onEvict)
	}
	return s
}

// peek returns the copy of exactly this name, without counting that as a use.
func (s *store) peek(name packet.Name) *stored {
	if c := s.byHash[hash(name)]; c != nil && c.data.Name == name {
		return c
	}
	return nil
}

// find returns a copy that answers q, or nil.
func (s *store) find(q question, now time.Duration) *stored {
	c := s.peek(q.name)
	if c != nil && !c.satisfies(q, now) {
		c = nil
	}
	if c == nil && q.canBePrefix {
		c = s.findBelow(q, now)
	}
	if c != nil {
		s.policy.Get(hash(c.data.Name))
	}
	return c
}

func (s *store) findBelow(q question, now time.Duration) (found *stored) {
	left := maxPrefixScan
	s.ordered.AscendGreaterOrEqual(&stored{data: packet.Data{Name: q.name}}, func(c *stored) bool {
		if left--; left < 0 || !c.data.Name.HasPrefix(q.name) {
			return false
		}
		if c.satisfies(q, now) {
			found = c
		}
		return found == nil
	})
	return found
}

// put stores c and returns what it pushed out, valid until the next put.
func (s *store) put(c *stored) []*stored {
	key := hash(c.data.Name)
	if old := s.byHash[key]; old != nil {
		s.unindex(old)
	}
	c.weight = 1
	if !s.inSlots {
		c.weight = int64(cap(c.data.Wire) + len(c.data.Name) + len(c.data.FinalBlock) + storedOverhead)
	}
	clear(s.victims)
	s.victims = s.victims[:0]
	if s.policy.Put(key, c, c.weight) {
		s.byHash[key] = c
		s.ordered.ReplaceOrInsert(c)
		s.weight += c.weight
	}
	return s.victims
}

func (s *store) remove(name packet.Name) {
	if c := s.peek(name); c != nil {
		s.policy.Remove(hash(name))
		s.unindex(c)
	}
}

func (s *store) unindex(c *stored) {
	delete(s.byHash, hash(c.data.Name))
	s.ordered.Delete(c)
	s.weight -= c.weight
}

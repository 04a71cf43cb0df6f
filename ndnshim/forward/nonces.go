package forward

import (
	"time"

	"meshcache/ndnshim/packet"
)

const deadNonceLifetime = 6 * time.Second

// deadNonces remembers Interests that were answered lately, to catch a loop
// that outlasts its PIT entry. Under load it forgets early; maxHops remains.
type deadNonces [1024]struct {
	key   uint64
	until time.Duration
}

func (d *deadNonces) add(r *request, now time.Duration) {
	key := nonceKey(r)
	slot := &d[key%uint64(len(d))]
	slot.key, slot.until = key, now+deadNonceLifetime
}

func (d *deadNonces) contains(r *request, now time.Duration) bool {
	key := nonceKey(r)
	slot := &d[key%uint64(len(d))]
	return slot.key == key && now < slot.until
}

func nonceKey(r *request) uint64 {
	return hash(r.interest.Name) ^ uint64(r.interest.Nonce) ^ uint64(r.fields.Flags&packet.Trail)<<32
}

// hash is FNV-1a. It has no seed, so that a simulation repeats exactly.
func hash(name packet.Name) uint64 {
	h := uint64(14695981039346656037)
	for i := range len(name) {
		h = (h ^ uint64(name[i])) * 1099511628211
	}
	return h
}

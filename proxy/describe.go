package proxy

import (
	"time"

	"meshcache/proxy/internal/rfc9111"
)

// A Description is what an operator may want to know of a stored response.
type Description struct {
	Status      int
	ContentType string
	Age         time.Duration
	TTL         time.Duration // until it is stale; negative once it is
	Fresh       bool
}

// Describe reads the Meta of a [cachestore.Listing].
func (p *Proxy) Describe(meta string) (Description, bool) {
	record, ok := rfc9111.Decode(meta)
	if !ok {
		return Description{}, false
	}
	age := record.Age(p.clock).Duration
	return Description{
		Status: record.Status, ContentType: record.Block.Fields().Get("Content-Type"),
		Age: age, TTL: record.Lifetime - age, Fresh: age < record.Lifetime,
	}, true
}

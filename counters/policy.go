// Package counters records who asked for each cached object, and from that
// decides what to evict. It does no I/O and reads no clock.
package counters

import (
	"fmt"
	"strings"
)

// A Requester says on whose behalf an object was asked for.
type Requester uint8

const (
	// Local is one of this node's own visitors.
	Local Requester = iota
	// External is another node of the mesh.
	External
)

// Usage is all that a policy knows of one object.
type Usage struct {
	Local, External uint32 // requests, saturating
	Size            int64  // bytes held
	Last            uint64 // position of the latest request among all requests
	Inflation       uint64 // the cache's age at that request, under LFUDA and Venue
	// Heat is the two counters as Venue had weighed and aged them at that
	// request. If it is 0, Venue starts from the counters themselves.
	Heat float32
}

func (u Usage) requests() uint64 { return uint64(u.Local) + uint64(u.External) }

// A Policy orders objects for eviction. Ties go to the least recently used.
type Policy uint8

const (
	// Venue drops the object that saves the least airtime and uplink. It ages
	// the two counters, remembers them for a while after an eviction, and
	// weighs them by size and by how far away the next copy is. It is the default.
	Venue Policy = iota
	// LocalExternal is the rule of Isozaki and Morino: of the objects that
	// other nodes have asked for, and so hold too, drop the one that local
	// visitors want least; if there is none, the least wanted of all.
	LocalExternal
	// LRU drops the least recently used object.
	LRU
	// LFU drops the least often used object.
	LFU
	// LFUDA is LFU with dynamic ageing (Arlitt and others).
	LFUDA
)

var policyNames = [...]string{LocalExternal: "local-external", LRU: "lru", LFU: "lfu", LFUDA: "lfuda", Venue: "venue"}

// String returns the name that [ParsePolicy] reads.
func (p Policy) String() string { return policyNames[p] }

// ParsePolicy returns the policy of that name, in any letter case.
func ParsePolicy(name string) (Policy, error) {
	for p, known := range policyNames {
		if strings.EqualFold(name, known) {
			return Policy(p), nil
		}
	}
	return 0, fmt.Errorf("%q is not a policy; use one of %s", name, strings.Join(policyNames[:], ", "))
}

// worth is lowest for the object that goes first.
func (p Policy) worth(u Usage) uint64 {
	switch p {
	case LocalExternal:
		if u.External == 0 {
			return 1<<32 | uint64(u.Local)
		}
		return uint64(u.Local)
	case LFU:
		return u.requests()
	case LFUDA:
		return u.Inflation + u.requests()
	case Venue:
		return u.Inflation // the rest is the slot's merit
	default:
		return 0
	}
}

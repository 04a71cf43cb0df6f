package forward

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"meshcache/ndnshim/packet"
)

// A strategy decides where copies are kept and where Interests look for them.
// A new one embeds lce, overrides what differs, and adds itself to strategies
// from its own file. It must not keep the pointers that it is handed.
type strategy interface {
	// arrived sees each request before the content store does.
	arrived(r *request)
	// hit sees a request that c is about to answer, and may set r.marks.
	hit(r *request, c *stored)
	// miss returns the face of a crumb to follow, or nil for the server, and
	// the fields to send. Only a trailKeeper may return a face.
	miss(r *request) (crumb *face, fields packet.Fields)
	// data sees Data before it goes on. It may keep it, and set the marks of
	// each request.
	data(a *arrival)
}

// A trailKeeper is a strategy that leaves crumbs.
type trailKeeper interface {
	// deadEnd says that a crumb led nowhere. It must be removed.
	deadEnd(name packet.Name, out *face)
	// abandoned says that no Data is coming.
	abandoned(name packet.Name)
	// updated takes an Update-Interest.
	updated(name packet.Name, from *face, v uint8)
	// evicted takes a copy that this store pushed out, and handedBack one that
	// a store downstream did. evicted must not store anything.
	evicted(c *stored)
	handedBack(a *arrival)
}

// A Strategy is the name of a caching strategy.
type Strategy string

var strategies = map[Strategy]func(*Forwarder) strategy{}

// ParseStrategy checks the name of a strategy.
func ParseStrategy(name string) (Strategy, error) {
	if strategies[Strategy(name)] != nil {
		return Strategy(name), nil
	}
	var known []string
	for _, s := range slices.Sorted(maps.Keys(strategies)) {
		known = append(known, string(s))
	}
	return "", fmt.Errorf("unknown NDN strategy %q: want one of %s", name, strings.Join(known, ", "))
}

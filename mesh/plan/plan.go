// Package plan decides where a download comes from and where it is kept. Its
// functions are pure, so that the agent and the lab share them.
package plan

import (
	"cmp"
	"slices"
)

// A Cost is the airtime of a path, in hops of a good link.
type Cost float64

// A Holder is a node that is thought to have an object.
type Holder[N cmp.Ordered] struct {
	Node N
	Cost Cost // of the path to it
}

// Sources reorders holders in place and returns those worth asking, nearest
// first. uplink is the cost of the path to the gateway plus that of the uplink.
func Sources[N cmp.Ordered](holders []Holder[N], uplink Cost) []Holder[N] {
	holders = slices.DeleteFunc(holders, func(h Holder[N]) bool { return h.Cost > uplink })
	slices.SortFunc(holders, func(a, b Holder[N]) int {
		return cmp.Or(cmp.Compare(a.Cost, b.Cost), cmp.Compare(a.Node, b.Node))
	})
	return holders
}

// Midpoint returns the node that keeps the second copy of a download, by the
// rule of Isozaki and Morino. path runs from the visitor's node to the holder
// or gateway, both included. Of two middle nodes it is the visitor's side's; a
// path of under two hops has none.
func Midpoint[N cmp.Ordered](path []N) (node N, ok bool) {
	if len(path) < 3 {
		return node, false
	}
	return path[(len(path)-1)/2], true
}

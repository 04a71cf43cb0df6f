package ndnshim

import (
	"errors"
	"fmt"
	"slices"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/packet"
)

// Everything in this file needs s.mu.

const (
	maxServed       = 256 // prefixes on one AP
	maxServedByFace = 64
)

var (
	localhost = packet.Component("localhost")
	localhop  = packet.Component("localhop")
)

// spreads reports whether the mesh should hear of a prefix.
func spreads(prefix packet.Name) bool {
	return !prefix.HasPrefix(localhost) && !prefix.HasPrefix(localhop)
}

// serve routes a prefix to an application or a stock forwarder.
func (s *Shim) serve(prefix packet.Name, id forward.FaceID) error {
	faces := s.served[prefix]
	if slices.Contains(faces, id) {
		return nil
	}
	held := 0
	for _, others := range s.served {
		if slices.Contains(others, id) {
			held++
		}
	}
	switch {
	case held == maxServedByFace:
		return fmt.Errorf("a face may register %d prefixes", maxServedByFace)
	case faces == nil && len(s.served) == maxServed:
		return fmt.Errorf("an AP may serve %d prefixes", maxServed)
	case spreads(prefix) && !s.table.Announce(prefix):
		return errors.New("the mesh's routing table is full")
	}
	s.served[prefix] = append(faces, id)
	s.installRoutes(prefix)
	return nil
}

func (s *Shim) unserve(prefix packet.Name, id forward.FaceID) {
	i := slices.Index(s.served[prefix], id)
	if i < 0 {
		return
	}
	if s.served[prefix] = slices.Delete(s.served[prefix], i, i+1); len(s.served[prefix]) == 0 {
		delete(s.served, prefix)
		s.table.Withdraw(prefix)
	}
	s.installRoutes(prefix)
}

// installRoutes brings the FIB up to date for one prefix.
func (s *Shim) installRoutes(prefix packet.Name) {
	var hops []forward.NextHop
	for _, id := range s.served[prefix] {
		hops = append(hops, forward.NextHop{Face: id})
	}
	for _, hop := range s.table.Hops(prefix) {
		hops = append(hops, forward.NextHop{Face: s.tunnels[hop.Neighbour].id, Distance: hop.Distance})
	}
	s.forwarder.SetRoutes(prefix, hops...)
}

package mesh

// Nearby returns what the nearest other copy of an object costs, as a share of
// what the uplink does; 1 if none is known. It never blocks.
func (n *Node) Nearby(object uint64) float64 {
	if !n.mu.TryRLock() {
		return 1
	}
	defer n.mu.RUnlock()
	for _, m := range n.view.nearest {
		if m.hints.set != nil && m.hints.set.Has(object) && n.usable(m) {
			return min(float64(n.view.routes[m.id].Cost/n.uplinkCost()), 1)
		}
	}
	return 1
}

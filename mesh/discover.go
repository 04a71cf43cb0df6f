package mesh

import (
	"context"
	"math/bits"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"
)

// Beacons, seeds and lost members all lead to a knock. A node that is knocked on
// answers with a pulse, and whoever hears from a stranger joins it in memberlist.

// beaconGroup is link-local, so that for IPv4 switches pass it without IGMP.
func beaconGroup(own netip.AddrPort) netip.AddrPort {
	group := "224.0.0.199"
	if own.Addr().Is6() {
		group = "ff12::7947"
	}
	return netip.AddrPortFrom(netip.MustParseAddr(group), own.Port())
}

const (
	beaconTicks  = 16
	resolveTicks = 60
	eagerTicks   = 8 // for which a new attachment knocks on many doors at once
	eagerKnocks  = 8
)

// search looks for members until ctx ends.
func (n *Node) search(ctx context.Context, a *attachment) {
	var (
		config *Config
		seeds  []netip.AddrPort
		next   int
	)
	step := func(round int) {
		if latest := n.config.Load(); latest != config || round%resolveTicks == 0 || len(seeds) < len(config.Peers) && round%eagerTicks == 0 {
			config, seeds = latest, resolve(ctx, latest, a.addr.Addr())
		}
		absent, first := n.absent(seeds)
		// A beacon floods the whole mesh at its lowest rate. One voice for each
		// partition is enough to heal them.
		young := round < beaconTicks && bits.OnesCount(uint(round)) <= 1
		if a.beacon != nil && (young || first && round%beaconTicks == 0) {
			a.beacon.Announce()
		}
		knocks := 1
		if round < eagerTicks {
			knocks = eagerKnocks
		}
		for range min(knocks, len(absent)) {
			next = (next + 1) % len(absent)
			n.send(absent[next], kindKnock, nil)
		}
	}
	step(0)
	n.every(ctx, n.tick, func(round int) { step(round + 1) })
}

// resolve returns the seeds that have an address of the same family as own.
func resolve(ctx context.Context, config *Config, own netip.Addr) (seeds []netip.AddrPort) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	for _, peer := range config.Peers {
		host, port, _ := splitPeer(peer, config.Port) // has been validated
		literal, err := netip.ParseAddr(host)
		addrs := []netip.Addr{literal}
		if err != nil {
			addrs, _ = net.DefaultResolver.LookupNetIP(ctx, "ip", host) // DNS may come later
		}
		for _, addr := range addrs {
			if addr = addr.Unmap(); addr.Is4() == own.Is4() {
				seeds = append(seeds, netip.AddrPortFrom(addr, port))
			}
		}
	}
	return seeds
}

// absent returns the seeds and former members at whose address nobody is up,
// and whether this node has the lowest id of those that are.
func (n *Node) absent(seeds []netip.AddrPort) (absent []netip.AddrPort, first bool) {
	n.mu.RLock()
	defer n.mu.RUnlock()
	absent, first = slices.Clone(seeds), true
	for _, m := range n.members {
		if !m.up() {
			absent = append(absent, m.addr)
		} else if m.id < n.id {
			first = false
		}
	}
	slices.SortFunc(absent, netip.AddrPort.Compare)
	return slices.DeleteFunc(slices.Compact(absent), n.occupied), first
}

// occupied reports whether a member is up at an address. The caller holds mu.
func (n *Node) occupied(addr netip.AddrPort) bool {
	return addr == n.self.addr || slices.ContainsFunc(n.view.nearest, func(m *member) bool { return m.addr == addr })
}

func (n *Node) heardBeacon(from netip.AddrPort) {
	n.mu.RLock()
	defer n.mu.RUnlock()
	if !n.occupied(from) {
		n.send(from, kindKnock, nil)
	}
}

// noteStranger plans a join. The more members there are, the likelier that
// gossip brings the news first, and the longer it waits. The caller holds mu.
func (n *Node) noteStranger(addr netip.AddrPort) {
	if _, noted := n.strangers[addr]; !noted && len(n.strangers) < maxMembers {
		n.strangers[addr] = time.Now().Add(rand.N(1 + n.tick*time.Duration(min(len(n.view.nearest), 16))/4))
	}
}

// joinStranger exchanges member lists with one node that is due.
func (n *Node) joinStranger(a *attachment) {
	var due netip.AddrPort
	n.mu.Lock()
	for addr, at := range n.strangers {
		if n.occupied(addr) {
			delete(n.strangers, addr)
		} else if time.Now().After(at) {
			due = addr
		}
	}
	delete(n.strangers, due)
	if !due.IsValid() {
		due, n.dissenter = n.dissenter, netip.AddrPort{}
	}
	n.mu.Unlock()
	if due.IsValid() {
		if _, err := a.list.Join([]string{due.String()}); err != nil {
			n.log.Debug("mesh join failed", "address", due, "error", err)
		}
	}
}

package main

import (
	"fmt"
	"net/netip"
)

const (
	defaultVisitors = 3000
	// Past maxVisitors, one LAN drowns in its own broadcasts.
	maxVisitors = 10000

	firstLease = 20
	// maxLeases keeps dnsmasq's lease file, which it rewrites whole, in bounds.
	maxLeases = 16000
	// stockNeighbours is the kernel's limit, which we leave to the APs and the uplink.
	stockNeighbours = 1024
	// nodeConnections is what the package's service makes room for.
	nodeConnections = 32768
)

// A crowd is the room that the visitors take in a router's tables.
type crowd struct {
	leases, neighbours4, neighbours6, connections int
	lookups, names                                int // under way, and cached
	synRate                                       int // a second, to the router itself
}

func addressesToLease(lan netip.Prefix) int { return 1<<(32-lan.Bits()) - 1 - firstLease }

func (v venue) crowd() crowd {
	return crowd{
		// Those who have left keep their leases for a while, and phones change their MACs.
		leases:      min(4*v.visitors, maxLeases, addressesToLease(netip.MustParsePrefix(v.lan))),
		neighbours4: stockNeighbours + 2*v.visitors,
		// A device has a link-local address, a stable one and temporary ones.
		neighbours6: stockNeighbours + 4*v.visitors,
		connections: max(32*v.visitors, nodeConnections),
		lookups:     min(max(v.visitors/3, 150), 1000),
		names:       min(max(4*v.visitors, 1000), 10000),
		synRate:     max(v.visitors/6, 25),
	}
}

// sysctls are limits: a table takes memory only as it fills. A node tracks only
// the connections that it serves.
func (c crowd) sysctls(gateway bool) (text []byte) {
	set := func(name string, value int) { text = fmt.Appendf(text, "net.%s=%d\n", name, value) }
	neighbours := func(family string, limit int) {
		set(family+".neigh.default.gc_thresh1", limit/4)
		set(family+".neigh.default.gc_thresh2", limit/4*3)
		set(family+".neigh.default.gc_thresh3", limit)
	}
	neighbours("ipv4", c.neighbours4)
	neighbours("ipv6", c.neighbours6)
	// Before Linux 6.3, each neighbour that is being sought takes one of 4,096 routes.
	set("ipv6.route.max_size", max(2*c.neighbours6, 4096))
	connections := nodeConnections
	if gateway {
		connections = c.connections
	}
	set("netfilter.nf_conntrack_max", connections)
	set("netfilter.nf_conntrack_buckets", connections/2)
	return text
}

// gatewayRAM is the least of the usual sizes, in MB, that holds every table full
// beside all that any AP runs. The entries' sizes are those of a 64-bit kernel.
func (c crowd) gatewayRAM() int {
	const (
		anyAP                       = 112 << 20
		connection, neighbour, name = 400, 640, 256
	)
	need := anyAP + c.connections*connection + (c.neighbours4+c.neighbours6)*neighbour + (c.leases+c.names)*name
	size := 128
	for size<<20 < need {
		size *= 2
	}
	return size
}

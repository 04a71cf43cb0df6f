//go:build system

// Package grid runs meshes of agents on cables and IP routes, in network
// namespaces.
package grid

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"meshcache/tests/internal/rig"
	"meshcache/tests/internal/vm"
)

const meshKey = "a key for tests, and for nothing else"

// A family is the addresses of a grid, which has none of the other family.
type family struct {
	network  netip.Prefix // node i is at i+1
	web, wan string
}

var (
	ipv4 = family{netip.MustParsePrefix("10.0.0.0/24"), rig.WebAddress, "198.51.100.1"}
	ipv6 = family{netip.MustParsePrefix("fd00::/64"), rig.WebAddress6, "2001:db8:100::1"}
)

func (f family) address(node int) string {
	addr := f.network.Addr().AsSlice()
	addr[len(addr)-1] = byte(node + 1)
	return net.IP(addr).String()
}

// A layout has its nodes numbered row by row. Node 0 has the uplink.
type layout struct {
	family
	rows, columns int
	link, uplink  int // Mbit/s; each way between nodes, and down from the web
}

// A grid routes along a row and then along a column. Its agents are told
// nothing of that: they have only TTLs and routes to go by.
type grid struct {
	layout
	t      testing.TB
	server *rig.Host // of the web
	origin rig.Origin
	hosts  []*rig.Host
	agents []*rig.Agent
}

func name(node int) string { return fmt.Sprint("n", node) }

func limit(link string, mbits int) string {
	return fmt.Sprintf("tc qdisc add dev %s root tbf rate %dmbit burst 64k latency 50ms\n", link, mbits)
}

func newGrid(t testing.TB, l layout) *grid {
	g, shape := &grid{layout: l, t: t}, vm.Grid(l.rows, l.columns)
	for node := range shape.Nodes {
		g.hosts = append(g.hosts, rig.NewHost(t, name(node)))
	}
	links := make([][]int, shape.Nodes)
	for _, edge := range shape.Edges {
		a, b := edge[0], edge[1]
		rig.Cable(t, g.hosts[a], name(b), g.hosts[b], name(a)) // each end is named for where it leads
		links[a], links[b] = append(links[a], b), append(links[b], a)
	}
	for node, host := range g.hosts {
		host.Sh(t, g.routes(node, links[node]))
	}
	g.server = rig.NewHost(t, "web")
	rig.Cable(t, g.hosts[0], "wan", g.server, "eth0")
	const end = "ip addr add %s/%d dev %s; ip route add default via %s\n"
	g.hosts[0].Sh(t, fmt.Sprintf(end, l.wan, l.network.Bits(), "wan", l.web))
	g.server.Sh(t, fmt.Sprintf(end, l.web, l.network.Bits(), "eth0", l.wan)+limit("eth0", l.uplink))
	g.server.Serve(t, ":80", &g.origin)
	return g
}

func (g *grid) routes(node int, neighbours []int) string {
	var shell, batch strings.Builder
	shell.WriteString("cd /proc/sys/net; echo 1 >ipv4/ip_forward; echo 1 >ipv6/conf/all/forwarding\n")
	shell.WriteString("for f in ipv4/conf/*/rp_filter; do echo 0 >$f; done\n") // the way back is another
	for _, next := range neighbours {
		shell.WriteString(limit(name(next), g.link))
		fmt.Fprintf(&batch, "addr add %s dev %s\nroute add %s dev %[2]s\n", g.address(node), name(next), g.address(next))
	}
	for to := range g.hosts {
		if next := g.nextHop(node, to); next != to {
			fmt.Fprintf(&batch, "route add %s via %s\n", g.address(to), g.address(next))
		}
	}
	if node > 0 {
		fmt.Fprintf(&batch, "route add default via %s\n", g.address(g.nextHop(node, 0)))
	}
	return shell.String() + "ip -batch - <<END\n" + batch.String() + "END"
}

func (g *grid) nextHop(from, to int) int {
	if across := to%g.columns - from%g.columns; across != 0 {
		return from + min(max(across, -1), 1)
	}
	return from + min(max(to-from, -g.columns), g.columns)
}

func (g *grid) hops(from, to int) (hops int) {
	for ; from != to; hops++ {
		from = g.nextHop(from, to)
	}
	return hops
}

// config has main's options, then those of the mesh section, which without a key is off.
func (g *grid) config(node int, main, mesh string) string {
	return fmt.Sprintf("option name %s\n%s\nconfig mesh 'mesh'\noption address %s\nlist peer %s\n%s",
		name(node), main, g.address(node), g.address(0), mesh)
}

func (g *grid) startAgents(main, mesh string) {
	for node, host := range g.hosts {
		g.agents = append(g.agents, rig.StartAgent(g.t, host, g.config(node, main, mesh)))
	}
}

func option(name, value string) string { return fmt.Sprintf("option %s '%s'\n", name, value) }

// startMesh returns when every agent has the whole map.
func (g *grid) startMesh(main string) {
	g.startAgents(main, option("key", meshKey))
	g.awaitMaps()
}

func (g *grid) awaitMaps() {
	for node := range g.agents {
		rig.Eventually(g.t, name(node)+" has the map", func() bool { return g.mapped(node) })
	}
}

func (g *grid) base() string { return "http://" + net.JoinHostPort(g.web, "80") }

// clients returns a visitor for each node, who uses its agent if it has one.
func (g *grid) clients() (clients []*http.Client) {
	for node, host := range g.hosts {
		if g.agents == nil {
			clients = append(clients, &http.Client{Transport: host.Transport(g.t, "")})
		} else {
			clients = append(clients, g.agents[node].Client())
		}
	}
	return clients
}

//go:build system

package grid

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"meshcache/tests/internal/rig"
)

func TestRoutedChain(t *testing.T) {
	t.Parallel()
	for label, family := range map[string]family{"IPv4": ipv4, "IPv6": ipv6} {
		t.Run(label, func(t *testing.T) {
			t.Parallel()
			const midpoint, far = 2, 4
			g := newGrid(t, layout{family: family, rows: 1, columns: 5, link: 100, uplink: 100})
			g.startMesh("")
			g.expectMidpoint(far, midpoint)
			g.expectNeighbourHit(0, far)
		})
	}
}

// The nodes are told no address, interface, peer or gateway.
func TestCableWithLateAndChangingAddresses(t *testing.T) {
	t.Parallel()
	for label, family := range map[string]family{"IPv4": ipv4, "IPv6": ipv6} {
		t.Run(label, func(t *testing.T) {
			t.Parallel()
			hub, bits := rig.NewHost(t, "switch"), family.network.Bits()
			hub.Sh(t, "ip link add switch up type bridge")
			var agents []*rig.Agent
			for node := range 3 {
				host := rig.NewHost(t, name(node))
				rig.Cable(t, hub, name(node), host, "br-lan")
				agents = append(agents, rig.NewAgent(t, host, option("name", name(node))+"config mesh 'mesh'\n"+option("key", meshKey)))
			}
			lease := func(node, as int) {
				agents[node].Host.Sh(t, fmt.Sprintf("ip addr flush dev br-lan scope global; ip addr add %s/%d dev br-lan; ip route replace default via %s",
					family.address(as), bits, family.address(0)))
			}
			agents[0].Host.Sh(t, fmt.Sprintf(`ip addr add %s/%d dev br-lan
				ip link add wan up type veth peer name modem; ip link set modem up
				ip addr add %s/%[2]d dev wan; ip route add default via %[4]s`, family.address(0), bits, family.wan, family.web))
			lease(1, 1)
			agents[2].Host.Sh(t, "ip addr add fd12:3456::1/64 dev br-lan") // as OpenWrt makes up for itself
			hub.Sh(t, "ip link set n0 master switch; ip link set n2 master switch")
			for _, agent := range agents {
				agent.Start()
			}
			expect := func(node int, want string) {
				t.Helper()
				rig.Eventually(t, name(node)+" lists "+want, func() bool { return roster(agents[node]) == want })
			}

			rig.Eventually(t, "n2 says what it lacks", func() bool { return strings.Contains(agents[2].Log(), "waiting for an address") })
			lease(2, 2)
			expect(0, "n0:0 n2:1")
			expect(1, "n1:0")

			hub.Sh(t, "ip link set n1 master switch")
			lease(2, 8)
			expect(0, "n0:0 n1:1 n2:1")
			expect(1, "n0:1 n1:0 n2:1")
			rig.Eventually(t, "n1 has the gateway, and n2's new address", func() bool {
				type node struct {
					Name, Address string
					Up, Gateway   bool
				}
				var venue struct{ Nodes []node }
				agents[1].GetJSON("/api/v1/venue", &venue)
				return slices.Equal(venue.Nodes, []node{
					{"n0", family.address(0), true, true}, {"n1", family.address(1), true, false}, {"n2", family.address(8), true, false},
				})
			})
		})
	}
}

func roster(agent *rig.Agent) string {
	var members []string
	for _, m := range agent.Status().Mesh.Members {
		members = append(members, fmt.Sprint(m.Name, ":", m.Hops))
	}
	slices.Sort(members)
	return strings.Join(members, " ")
}

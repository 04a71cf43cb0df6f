//go:build system

package qemu

import (
	"fmt"
	"strings"
	"testing"

	"meshcache/tests/internal/vm"
)

// bootWired starts a machine without radios, and runs a script that cables it.
func bootWired(t *testing.T, nodes int, cabling string) *venue {
	v := newVenue(t)
	machine, err := vm.Boot(v.ctx, machineConfig("bridge", "veth"))
	v.adopt(machine, err)
	v.run("", fmt.Sprintf("for i in $(seq 0 %d); do ip netns add node$i; ip -n node$i link set lo up; done\n%s", nodes-1, cabling))
	return v
}

func TestCableWithLateAndChangingAddresses(t *testing.T) {
	t.Parallel()
	v := bootWired(t, 3, `
		ip link add switch up type bridge
		for i in 0 1 2; do
			ip link add port$i master switch up type veth peer name br-lan netns node$i
			ip -n node$i link set br-lan up
		done
		ip -n node0 addr add 10.0.0.1/24 dev br-lan
		ip -n node1 addr add 10.0.0.2/24 dev br-lan
		ip -n node1 route add default via 10.0.0.1
		ip -n node0 link add wan up type veth peer name modem
		ip -n node0 link set modem up
		ip -n node0 addr add 192.0.2.2/24 dev wan
		ip -n node0 route add default via 192.0.2.1
		ip link set port1 down`)
	for i := range 3 {
		v.start(i, "")
	}
	v.expect(2, "problem", "waiting for an address: the mesh interface has no IPv4 address")
	v.run(vm.Node(2), "ip addr add 10.0.0.3/24 dev br-lan")
	v.expect(0, "members", "[1 3]")
	v.expect(1, "members", "[2]")

	v.run("", "ip link set port1 up")
	v.run(vm.Node(2), "ip addr flush dev br-lan; ip addr add 10.0.0.9/24 dev br-lan")
	v.expect(0, "members", "[1 2 9]")
	v.expect(1, "neighbours", "[1 9]")
	v.expect(1, "gateway", "[2 1]")
	v.expect(1, "fetch?9", "262144 <nil>")
}

// Only TTLs and routes tell these nodes of their chain.
func TestRoutedChain(t *testing.T) {
	t.Parallel()
	const nodes = 4
	var script strings.Builder
	for i := range nodes {
		fmt.Fprintf(&script, "ip -n node%d addr add %s/32 dev lo\n", i, vm.NodeAddr(i))
		fmt.Fprintf(&script, "nsenter -n/var/run/netns/node%d sysctl -qw net.ipv4.ip_forward=1\n", i)
		if i > 0 {
			fmt.Fprintf(&script, `
				ip -n node%[1]d link add right up type veth peer name left netns node%[2]d
				printf 'addr add 10.1.%[2]d.1/24 dev right\nroute add 10.0.0.0/24 via 10.1.%[2]d.2\n' | ip -n node%[1]d -batch -
				printf 'link set left up\naddr add 10.1.%[2]d.2/24 dev left\nroute add default via 10.1.%[2]d.1\n' | ip -n node%[2]d -batch -
				for j in $(seq %[2]d); do ip -n node%[2]d route add 10.0.0.$j via 10.1.%[2]d.1; done
			`, i-1, i)
		}
	}
	script.WriteString("ip -n node0 link add wan up type veth peer name modem; ip -n node0 route add default dev wan")
	v := bootWired(t, nodes, script.String())
	for i := range nodes {
		v.start(i, fmt.Sprint("-address ", vm.NodeAddr(i), " -peer ", vm.NodeAddr(0)))
	}
	v.expect(3, "members", "[1 2 3 4]")
	v.expect(3, "gateway", "[4 3 2 1]")
	v.expect(0, "path?4", "3 [1 2 3 4]")
	v.expect(1, "neighbours", "[1 3]")
}

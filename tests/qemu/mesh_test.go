//go:build system

package qemu

import (
	"fmt"
	"testing"

	"meshcache/tests/internal/vm"
)

// Every node has the same name and no settings but the key. The far node is
// three hops from the gateway one way round the ring, and four the other.
func TestRingOfRadios(t *testing.T) {
	t.Parallel()
	const nodes, relay, far = 7, 1, 3
	v := newVenue(t)
	v.adopt(vm.BootMesh(v.ctx, vm.MeshConfig{Config: machineConfig(), Topology: vm.Ring(nodes), Clients: []int{far}, Batman: *batman}))
	for i := range nodes {
		v.start(i, "")
	}
	for i := range nodes {
		v.expect(i, "members", "[1 2 3 4 5 6 7]")
	}
	v.expect(far, "neighbours", "[3 5]")
	v.expect(far, "radiolinks?1", "[2 7]")
	v.expect(0, "gateway", "[1]")
	v.expect(far, "gateway", "[4 3 2 1]")
	v.expect(far, "path?1", "3 [4 3 2 1]")
	v.expect(0, "path?6", "2 [1 7 6]")

	v.ask(0, "add?1")
	v.ask(far+1, "add?1")
	v.expect(far, "holders?1", "[5 1]")
	v.expect(far, "fetch?1", "262144 <nil>")
	v.run(vm.Client(far), "ping -c 1 -w 20 "+vm.OriginAddr+" || ping -c 1 -w 20 "+vm.OriginAddr)

	// Its radio falls silent, as in a power cut: no peer is told.
	v.run("", fmt.Sprintf("echo 0 > /sys/kernel/debug/ieee80211/phy%d/hwsim/group; kill -9 $(cat /tmp/node%[1]d.pid)", relay))
	v.expect(far, "members", "[1 3 4 5 6 7]")
	v.expect(far, "gateway", "[4 5 6 7 1]")
	v.expect(far, "path?1", "4 [4 5 6 7 1]")
	v.expect(far, "fetch?1", "262144 <nil>")
	v.expect(far, "holders?1", "[5 1]")

	// A node without a radio is cabled to one that has.
	v.run("", `
		ip netns add node7
		ip -n node4 link add lan1 master br-lan up type veth peer name eth0 netns node7
		printf 'link set lo up\nlink set eth0 up\naddr add 10.0.0.8/24 dev eth0\n' | ip -n node7 -batch -`)
	v.start(nodes, "")
	v.expect(nodes, "gateway", "[8 5 6 7 1]")
	v.expect(far, "path?8", "2 [4 5 8]")
}

// Package venue runs the agent on every node of an emulated 802.11s mesh, all
// with one config file, and an origin behind the uplink.
package venue

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"meshcache/tests/internal/vm"
)

const (
	// Web is the base URL of the origin, which serves any rig.Content.
	Web = "http://origin.example"
	// WebAddress is where a visitor connects for it.
	WebAddress = vm.OriginAddr + ":80"
	// StatusAddress is in each node's own namespace.
	StatusAddress = "127.0.0.1:8090"
)

// config names no interface, address, peer or gateway. /mnt is each node's own.
const config = `
config meshcache 'main'
	option cache_dir '/mnt/cache'
	option disk_size '16M'
	option memory_size '1M'
config intercept 'intercept'
	option enabled '1'
config mesh 'mesh'
	option key 'a key for emulated venues, and for nothing else'
config ndn 'ndn'
	option enabled '0'
	option socket '/mnt/nfd.sock'
	option strategy 'ccd'
`

const (
	baseMemoryMB = 256
	nodeMemoryMB = 48
)

// A Venue is a machine with the commands meshcache and meshcache-lab.
type Venue struct{ *vm.VM }

// Boot returns when the radios are linked and the agents have been started.
// Sections in extra merge with those of the same name in the shared config.
func Boot(ctx context.Context, mesh vm.MeshConfig, extra string) (Venue, error) {
	mesh.MemoryMB = baseMemoryMB + nodeMemoryMB*mesh.Topology.Nodes
	mesh.Modules = []string{"nft_chain_nat", "nft_redir", "nft_limit", "nft_meta_bridge"}
	mesh.Programs = map[string]string{
		"meshcache": "meshcache/cmd/meshcache", "meshcache-lab": "meshcache/cmd/meshcache-lab",
		"origin": "meshcache/tests/qemu/internal/origin",
	}
	machine, err := vm.BootMesh(ctx, mesh)
	if err != nil {
		return Venue{}, err
	}
	v := Venue{machine}
	_, err = v.Run(ctx, vm.WAN, fmt.Sprintf(`
		mkdir -p /etc/config /nodes /mnt
		mount -t tmpfs nodes /nodes
		echo %s %s > /etc/hosts
		printf %%s %s > /etc/config/meshcache
		origin > /tmp/origin.log 2>&1 &`, vm.OriginAddr, strings.TrimPrefix(Web, "http://"), quote(config+extra)))
	if err == nil {
		if output, refused := v.Run(ctx, "", "meshcache check"); refused != nil {
			err = fmt.Errorf("the config is refused: %s", cmp.Or(output, refused.Error()))
		}
	}
	for node := 0; node < mesh.Topology.Nodes && err == nil; node++ {
		err = v.StartAgent(ctx, node)
	}
	if err != nil {
		v.Close()
	}
	return v, err
}

func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

// Dir returns the folder with a node's cache, log, pid and nfd.sock.
func Dir(node int) string { return "/nodes/" + vm.Node(node) }

// StartAgent gives the agent its node's host name and folder, and does not wait.
func (v Venue) StartAgent(ctx context.Context, node int) error {
	_, err := v.Run(ctx, vm.Node(node), fmt.Sprintf(`
		mkdir -p %[1]s
		unshare -m -u sh -ec 'mount --bind %[1]s /mnt; hostname %[2]s; exec meshcache run' >> %[1]s/log 2>&1 &
		echo $! > %[1]s/pid`, Dir(node), vm.Node(node)))
	return err
}

// EnableNDN has some nodes reload with NDN on. It is off at first, since its
// timers double what an idle node costs to emulate.
func (v Venue) EnableNDN(ctx context.Context, nodes ...int) error {
	script := "echo config ndn ndn >> /etc/config/meshcache; echo option enabled 1 >> /etc/config/meshcache"
	for _, node := range nodes {
		script += fmt.Sprintf("\nkill -HUP $(cat %[1]s/pid); until [ -S %[1]s/nfd.sock ]; do sleep 0.2; done", Dir(node))
	}
	_, err := v.Run(ctx, "", script)
	return err
}

// CutPower silences a node's radio and kills its agent, so that no peer is told.
func (v Venue) CutPower(ctx context.Context, node int) error {
	_, err := v.Run(ctx, "", fmt.Sprintf("echo 0 > /sys/kernel/debug/ieee80211/phy%d/hwsim/group; kill -9 $(cat %s/pid)", node, Dir(node)))
	return err
}

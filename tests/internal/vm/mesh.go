package vm

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// The venue's network is 10.0.0.0/24. Its router is cabled to node 0, lives in
// the namespace WAN, and also has the address of the "internet".
const (
	WAN        = "wan"
	RouterAddr = "10.0.0.254"
	OriginAddr = "198.51.100.1"
)

// Node returns the namespace of a mesh node. As on OpenWrt, its address is on
// br-lan, which bridges mesh0 and any phy0-ap0.
func Node(i int) string { return fmt.Sprint("node", i) }

// nodeAddr returns a node's address.
func nodeAddr(i int) string { return fmt.Sprint("10.0.0.", i+1) }

// Client returns the namespace of the Wi-Fi client of a node.
func Client(i int) string { return fmt.Sprint("client", i) }

// clientAddr returns the address of the Wi-Fi client of a node.
func clientAddr(i int) string { return fmt.Sprint("10.0.0.", i+101) }

// MeshConfig describes a venue in one machine.
type MeshConfig struct {
	Config
	Topology Topology
	Clients  []int // nodes that get an AP interface with an associated client
	Batman   bool  // route with batman-adv on top, and not with 802.11s itself
}

// BootMesh boots a machine with a simulated radio for each node, and returns
// when every edge is an established 802.11s peer link and every client is on.
func BootMesh(ctx context.Context, config MeshConfig) (*VM, error) {
	script, err := config.script()
	if err != nil {
		return nil, err
	}
	radios := config.Topology.Nodes + 2*len(config.Clients)
	config.Modules = slices.Concat([]string{fmt.Sprint("mac80211_hwsim radios=", radios), "bridge", "veth"}, config.Modules)
	if config.Batman {
		config.Modules = append(config.Modules, "batman-adv")
	}
	if len(config.Clients) > 0 {
		config.Tools = slices.Concat([]string{"hostapd", "wpa_supplicant"}, config.Tools)
	}
	v, err := Boot(ctx, config.Config)
	if err != nil {
		return nil, err
	}
	if _, err := v.Run(ctx, "", script); err != nil {
		err = fmt.Errorf("%w\n%s", err, v.Console())
		v.Close()
		return nil, err
	}
	return v, nil
}

// Processes are slow to start under emulation, hence ip's batches.
const meshFunctions = `
within() { ns=$1; shift; nsenter -n/var/run/netns/$ns "$@"; }
radio() { # phy, namespace, group
	echo $3 > /sys/kernel/debug/ieee80211/phy$1/hwsim/group
	iw phy phy$1 set netns name $2
}
node() { # number, address, port of the bridge
	ip -n node$1 link set wlan$1 name mesh0
	within node$1 iw dev mesh0 set type mp
	[ $3 = mesh0 ] || { ip -n node$1 link add bat0 type batadv; ip -n node$1 link set mesh0 master bat0; }
	ip -n node$1 -batch - <<-END
		link set lo up
		link add br-lan address $(printf 02:aa:00:00:00:%02x $1) up type bridge
		link set mesh0 up
		link set $3 master br-lan up
		addr add $2/24 dev br-lan
		route add default via $router
	END
	within node$1 iw dev mesh0 mesh join venue freq 2412 HT20 mesh_fwding=$([ $3 = mesh0 ] && echo 1 || echo 0)
}
client() { # node, the AP's phy, the client's phy, address
	ip -n node$1 link set wlan$2 name phy0-ap0
	printf 'interface=phy0-ap0\nbridge=br-lan\nssid=visitors\nhw_mode=g\nchannel=6\n' > /tmp/hostapd$1.conf
	within node$1 hostapd -B /tmp/hostapd$1.conf > /tmp/hostapd$1.log
	ip -n client$1 -batch - <<-END
		link set lo up
		link set wlan$3 name wlan up
		addr add $4/24 dev wlan
		route add default via $router
	END
	printf 'freq_list=2437\nnetwork={\nssid="visitors"\nkey_mgmt=NONE\nscan_freq=2437\n}\n' > /tmp/supplicant.conf
	within client$1 wpa_supplicant -B -P /tmp/supplicant$1.pid -i wlan -c /tmp/supplicant.conf > /tmp/supplicant$1.log
}
uplink() {
	ip netns add wan
	ip -n node0 link add eth0 master br-lan up type veth peer name lan netns wan
	ip -n wan -batch - <<-END
		link set lo up
		link set lan up
		addr add $router/24 dev lan
		addr add $origin/32 dev lo
	END
}
peered() { until [ $(within node$1 iw dev mesh0 station dump | grep -c ESTAB) = $2 ]; do sleep 0.2; done; }
associated() { until within client$1 iw dev wlan link | grep -q Connected; do sleep 0.2; done; }
`

func (c MeshConfig) script() (string, error) {
	// Radios hear each other when their groups share a bit.
	const groupBits = 64
	nodes, edges := c.Topology.Nodes, c.Topology.Edges
	if len(edges)+len(c.Clients) > groupBits {
		return "", fmt.Errorf("%d edges and clients are more than the %d that hwsim can keep apart", len(edges)+len(c.Clients), groupBits)
	}
	groups, degrees := make([]uint64, nodes), make([]int, nodes)
	for bit, edge := range edges {
		for _, end := range edge {
			groups[end] |= 1 << bit
			degrees[end]++
		}
	}
	port := "mesh0"
	if c.Batman {
		port = "bat0"
	}
	var setup, wait strings.Builder
	fmt.Fprintf(&setup, "router=%s origin=%s\n%s", RouterAddr, OriginAddr, meshFunctions)
	for i := range nodes {
		fmt.Fprintf(&setup, "ip netns add %[2]s; radio %[1]d %[2]s %[3]d; node %[1]d %[4]s %[5]s\n", i, Node(i), groups[i], nodeAddr(i), port)
		fmt.Fprintln(&wait, "peered", i, degrees[i])
	}
	for k, i := range c.Clients {
		ap, group := nodes+2*k, uint64(1)<<(len(edges)+k)
		fmt.Fprintf(&setup, "ip netns add %[1]s; radio %[3]d %[2]s %[5]d; radio %[4]d %[1]s %[5]d\n", Client(i), Node(i), ap, ap+1, group)
		fmt.Fprintln(&setup, "client", i, ap, ap+1, clientAddr(i))
		fmt.Fprintln(&wait, "associated", i)
	}
	return setup.String() + "uplink\n" + wait.String(), nil
}

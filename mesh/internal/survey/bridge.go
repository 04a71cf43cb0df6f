package survey

import (
	"cmp"
	"net"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// The tables hold every visitor, so the longer they are, the less often they
	// are read.
	restPerEntry = 20 * time.Millisecond
	askInterval  = 30 * time.Second
)

// A bridge is what the bridge that holds the mesh port has learnt.
type bridge struct {
	ways   map[MAC]Way
	router MAC // of the default route; zero until it has answered
	due    time.Time
	asked  time.Time
}

// learn returns the way to each address, if index is a bridge with a mesh port.
func (b *bridge) learn(h *host, index int) map[MAC]Way {
	if !slices.ContainsFunc(h.meshPorts, func(port int) bool { return port != index && h.top(port) == index }) {
		*b = bridge{}
		return nil
	}
	if time.Now().Before(b.due) {
		return b.ways
	}
	// A dump that fails finds less, which the next makes up for.
	entries, _ := netlink.NeighList(0, unix.AF_BRIDGE)
	neighbours, _ := netlink.NeighList(index, cmp.Or(h.route.Family, netlink.FAMILY_V4))
	b.ways, b.router = map[MAC]Way{}, 0
	b.due = time.Now().Add(time.Duration(len(entries)+len(neighbours)) * restPerEntry)
	for _, entry := range entries {
		if entry.MasterIndex == index && entry.State&netlink.NUD_PERMANENT == 0 {
			b.ways[newMAC(entry.HardwareAddr)] = h.way(entry.LinkIndex)
		}
	}
	for _, neighbour := range neighbours {
		if neighbour.IP.Equal(h.route.Gw) {
			b.router = newMAC(neighbour.HardwareAddr)
		}
	}
	return b.ways
}

func (h *host) way(port int) Way {
	if slices.Contains(h.meshPorts, port) {
		return ByMesh
	}
	return Outside
}

// exit follows learn, with the same index.
func (b *bridge) exit(h *host, index int) Exit {
	if h.route.LinkIndex == 0 {
		return Exit{}
	}
	exit := Exit{Way: h.way(h.route.LinkIndex), Router: toAddr(h.route.Gw)}
	if h.route.LinkIndex == index && b.ways != nil {
		exit.Way = b.ways[b.router]
		if exit.Way == NoWay {
			exit.Way = Unsure
			b.ask(index, h.route.Gw)
		}
	}
	return exit
}

// ask has the kernel look for the router. Without the privilege, the first
// download does as much.
func (b *bridge) ask(index int, router net.IP) {
	if time.Since(b.asked) > askInterval {
		b.asked = time.Now()
		_ = netlink.NeighSet(&netlink.Neigh{LinkIndex: index, IP: router, Flags: netlink.NTF_USE})
	}
}

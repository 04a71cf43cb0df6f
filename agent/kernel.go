package agent

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/strain"
	"meshcache/proxy/intercept"
)

// kernelWatch follows what happens to connections before they reach the agent.
type kernelWatch struct {
	seen atomic.Pointer[api.Kernel] // nil while nobody comes from the network

	// For Run's goroutine alone.
	gate    intercept.Gate
	watch   strain.Watch
	problem string
	members []netip.Addr
	due     time.Time
}

// lookInterval keeps these looks from being most of an idle AP's work.
const lookInterval = 4 * time.Second

// tickKernel looks at once if the members have changed, since the gate admits them.
func (a *agent) tickKernel() {
	if _, members := a.meshAddresses(); time.Now().After(a.kernel.due) || !slices.Equal(members, a.kernel.members) {
		a.watchKernel()
	}
}

func (a *agent) watchKernel() {
	k, interceptor := &a.kernel, a.interceptor.Load()
	listener, members := a.meshAddresses()
	k.members, k.due = members, time.Now().Add(lookInterval)
	if interceptor == nil && len(members) == 0 {
		k.gate.Close()
		k.seen.Store(nil)
		return
	}
	interfaces, _ := net.Interfaces() // with none, none is down
	var neighbours intercept.Neighbours
	if len(members) > 0 {
		neighbours = intercept.Neighbours{Interface: holderOf(listener.Addr(), interfaces), Listener: listener, Members: members}
	}
	dropped, err := k.gate.Update(neighbours)
	if err != nil && err.Error() != k.problem {
		k.problem = err.Error()
		a.log.Info("a firewall here may limit the mesh's connections, and what it drops is not counted", "reason", err)
	}
	var ports []string
	if interceptor != nil {
		for _, p := range interceptor.Status().Ports {
			ports = append(ports, p.Name)
		}
	}
	look := api.Kernel{DroppedSYNs: dropped, Tables: strain.Tables(os.DirFS("/proc")), Down: strain.Down(ports, interfaces)}
	k.seen.Store(new(k.watch.Note(look, time.Now())))
}

// meshAddresses leaves out members on loopback, which no firewall is in the way of.
func (a *agent) meshAddresses() (own netip.AddrPort, others []netip.Addr) {
	link := a.mesh.Load()
	if link == nil {
		return own, nil
	}
	for _, m := range link.node.Members() {
		switch addr := m.Addr.Addr(); {
		case m.ID == link.node.ID():
			own = m.Addr
		case m.Up && addr.IsValid() && !addr.IsLoopback():
			others = append(others, addr.WithZone(""))
		}
	}
	slices.SortFunc(others, netip.Addr.Compare)
	return own, others
}

func holderOf(addr netip.Addr, interfaces []net.Interface) string {
	for _, i := range interfaces {
		held, _ := i.Addrs()
		if slices.ContainsFunc(held, func(a net.Addr) bool {
			network, ok := a.(*net.IPNet)
			return ok && network.IP.Equal(addr.AsSlice())
		}) {
			return i.Name
		}
	}
	return ""
}

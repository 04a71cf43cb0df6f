package agent

import (
	"context"
	"net"
	"net/netip"
	"time"

	"meshcache/agent/internal/config"
	"meshcache/mesh"
)

func (a *agent) configureMesh(c *config.Config) {
	link := a.mesh.Load()
	if c.Mesh == nil {
		if link != nil {
			a.mesh.Store(nil)
			_ = link.node.Close()
		}
		return
	}
	settings := *c.Mesh
	settings.StateDir = a.storage.dir()
	var err error
	if link != nil {
		err = link.node.Configure(settings)
	} else {
		err = a.startMesh(settings)
	}
	if err != nil {
		a.log.Error("the mesh refuses its settings", "reason", err)
	}
}

func (a *agent) startMesh(settings mesh.Config) error {
	node, err := mesh.Start(settings, mesh.Hooks{
		Holdings: a.store.IDs(), Summary: a.summary, Notice: a.applyNotice, Missed: a.missedNotices, Datagram: a.receiveDatagram,
		Confer: a.answerConference,
	}, a.log)
	if err != nil {
		return err
	}
	a.mesh.Store(&meshLink{node})
	for id := range a.store.IDs() { // some may have come since the node's own look
		node.Add(id)
	}
	a.running.Go(func() { a.proxy.ServeNeighbours(node.Listener()) })
	return nil
}

// hint tells the mesh of a change in the store.
func (a *agent) hint(id uint64, held bool) {
	switch link := a.mesh.Load(); {
	case link == nil:
	case held:
		link.node.Add(id)
	default:
		link.node.Remove(id)
	}
}

// A meshLink is the mesh as the proxy and the NDN shim see it.
type meshLink struct{ node *mesh.Node }

// nodeID returns zero, which is nobody, for text that is no id.
func nodeID(text string) mesh.ID {
	id, _ := mesh.ParseID(text)
	return id
}

func nodeNames(ids []mesh.ID) (names []string) {
	for _, id := range ids {
		names = append(names, id.String())
	}
	return names
}

func (m *meshLink) Holders(id uint64) []string { return nodeNames(m.node.Holders(id)) }
func (m *meshLink) Neighbours() []string       { return nodeNames(m.node.Neighbours()) }
func (m *meshLink) Failed(node string)         { m.node.Failed(nodeID(node)) }
func (m *meshLink) Stamp() uint64              { return m.node.Stamp() }

// RoundTrip is beyond proxy.Neighbours; the proxy looks for it.
func (m *meshLink) RoundTrip(node string) (likely, least time.Duration) {
	return m.node.RoundTrip(nodeID(node))
}

func (m *meshLink) Send(node string, datagram []byte) error {
	return m.node.Send(nodeID(node), datagram)
}

func (m *meshLink) Dial(ctx context.Context, node string) (net.Conn, error) {
	return m.node.Dial(ctx, nodeID(node))
}

func (m *meshLink) CatchUp(ctx context.Context, node string, stamp uint64) error {
	return m.node.CatchUp(ctx, nodeID(node), stamp)
}

func (m *meshLink) Claim(ctx context.Context, key uint64, failed string) string {
	var (
		fetcher mesh.ID
		mine    bool
	)
	if failed == "" {
		fetcher, mine = m.node.Claim(ctx, key)
	} else {
		fetcher, mine = m.node.Reclaim(ctx, key, nodeID(failed))
	}
	if mine {
		return ""
	}
	return fetcher.String()
}

func (m *meshLink) Midpoint(source string) string {
	if node, ok := m.node.Midpoint(nodeID(source)); ok {
		return node.String()
	}
	return ""
}

func (m *meshLink) Address(node string) netip.Addr {
	id := nodeID(node)
	for _, member := range m.node.Members() {
		if member.ID == id {
			return member.Addr.Addr()
		}
	}
	return netip.Addr{}
}

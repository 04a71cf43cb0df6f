package proxy

import (
	"context"
	"net"
	"net/http"
	"net/netip"

	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/peerwire"
)

// ServeNeighbours answers other nodes until l is closed. l must let in only
// members of the mesh, bound their connections, and give the id of the node
// as a connection's remote address.
func (p *Proxy) ServeNeighbours(l net.Listener) {
	front.Accept(l, p.log, func(conn net.Conn) {
		p.running.Go(func() {
			defer front.Recover(p.log)
			n := neighbour{proxy: p, node: conn.RemoteAddr().String()}
			peerwire.Serve(p.ctx, conn, n.obey)
		})
	})
}

type neighbour struct {
	proxy   *Proxy
	node    string
	address netip.Addr
}

// obey cannot loop: a relay's own order is never to relay, and a node that is
// not relaying asks no other node.
func (n *neighbour) obey(order *peerwire.Order, reply *peerwire.Reply) {
	p, s := n.proxy, n.proxy.settings.Load()
	if order.Flags&peerwire.Relay == 0 {
		order.Source = ""
	}
	if s.Neighbours != nil && !n.address.IsValid() {
		n.address = s.Neighbours.Address(n.node)
	}
	switch {
	case s.Neighbours == nil || order.Request.Method != http.MethodGet:
	case order.Flags&peerwire.Ping != 0:
		reply.Miss.Crowd = max(int(p.joiners.Load()), s.peers.Crowd())
	case order.Flags&peerwire.Forget != 0:
		if t, err := s.parseTarget(order.Request.Target); err == nil {
			p.forget(&t)
		}
	case !n.caughtUp(s.Neighbours, order.Stamp):
	case order.Flags&peerwire.Warm != 0:
		n.warm(order, reply)
	default:
		if order.Flags&peerwire.Join != 0 {
			p.joiners.Add(1)
			defer p.joiners.Add(-1)
		}
		order.Request.Version = "1.1"
		p.serve(&exchange{request: &order.Request, out: reply, client: n.address, order: order, reply: reply})
	}
}

// caughtUp keeps what the asker has purged from coming back to it.
func (n *neighbour) caughtUp(mesh Neighbours, stamp uint64) bool {
	ctx, cancel := context.WithTimeout(n.proxy.ctx, usualMeshLimits.ask/2)
	defer cancel()
	return mesh.CatchUp(ctx, n.node, stamp) == nil
}

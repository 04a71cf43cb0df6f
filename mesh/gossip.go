package mesh

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/hashicorp/memberlist"

	"meshcache/mesh/internal/secure"
	"meshcache/mesh/internal/wire"
)

// In memberlist a node is named by its id and the generation of its attachment,
// since memberlist lets no name change its address.
const gossipName = "%x.%d"

// suspicionProbes is the least that memberlist gives a suspect to refute, in
// intervals between probes.
const suspicionProbes = 4

func (n *Node) gossipConfig(a *attachment, generation uint64) *memberlist.Config {
	d := &delegate{node: n, attachment: a}
	c := memberlist.DefaultLANConfig()
	c.Name = fmt.Sprintf(gossipName, uint64(n.id), generation)
	c.Transport = a.gossip // which encrypts, and unlike memberlist also stops replay
	c.Delegate, c.Events, c.Alive = d, d, d
	c.Logger = log.New(gossipLog{n.log}, "", 0)

	c.ProbeInterval = n.config.Load().probeGap
	c.ProbeTimeout = c.ProbeInterval / 2
	c.IndirectChecks = 2
	c.DisableTcpPings = true
	c.SuspicionMult = suspicionProbes
	c.SuspicionMaxTimeoutMult = 3
	c.AwarenessMaxMultiplier = 4
	c.GossipInterval = n.tick / 2
	c.GossipNodes = 2
	c.RetransmitMult = 3
	c.PushPullInterval = 300 * n.tick        // pulses show sooner when one is needed
	c.UDPBufferSize = secure.MaxPayload - 16 // memberlist adds a checksum beyond this
	c.HandoffQueueDepth = 4 * maxMembers
	c.EnableCompression = false
	return c
}

type gossipLog struct{ log *slog.Logger }

func (l gossipLog) Write(line []byte) (int, error) {
	l.log.Debug("memberlist", "said", strings.TrimSpace(string(line)))
	return len(line), nil
}

// A delegate hears from memberlist, which holds its own lock meanwhile.
type delegate struct {
	node       *Node
	attachment *attachment
}

func (d *delegate) NodeMeta(int) []byte {
	return wire.Message(nil).Uint64(d.attachment.machine).Bytes([]byte(d.attachment.name))
}

func (*delegate) NotifyMsg([]byte)                {}
func (*delegate) GetBroadcasts(int, int) [][]byte { return nil }
func (*delegate) LocalState(bool) []byte          { return nil }
func (*delegate) MergeRemoteState([]byte, bool)   {}
func (*delegate) NotifyUpdate(*memberlist.Node)   {}

func (d *delegate) NotifyAlive(node *memberlist.Node) error {
	listing, err := parseListing(node)
	if err != nil {
		return err
	}
	return d.node.roomFor(listing.id)
}

func (d *delegate) NotifyJoin(node *memberlist.Node)  { d.notify(node, true) }
func (d *delegate) NotifyLeave(node *memberlist.Node) { d.notify(node, false) }

func (d *delegate) notify(node *memberlist.Node, alive bool) {
	if listing, err := parseListing(node); err == nil {
		d.node.list(d.attachment, listing, alive)
	}
}

// A listing is what memberlist knows of a member.
type listing struct {
	id                  ID
	generation, machine uint64
	name                string
	addr                netip.AddrPort
}

func parseListing(node *memberlist.Node) (listing, error) {
	r := wire.NewReader(node.Meta)
	addr, ok := netip.AddrFromSlice(node.Addr)
	l := listing{machine: r.Uint64(), name: string(r.Bytes(maxName)), addr: netip.AddrPortFrom(addr.Unmap(), node.Port)}
	if _, err := fmt.Sscanf(node.Name, gossipName, (*uint64)(&l.id), &l.generation); err != nil || !ok || l.id == 0 {
		return l, wire.ErrMalformed
	}
	return l, r.Err()
}

// A transport carries memberlist's packets and streams over the endpoint.
type transport struct {
	node       *Node
	attachment *attachment
	packets    chan *memberlist.Packet
	streams    chan net.Conn
	ctx        context.Context
	stop       context.CancelFunc
}

func newTransport(n *Node, a *attachment) *transport {
	t := &transport{node: n, attachment: a, packets: make(chan *memberlist.Packet, 64), streams: make(chan net.Conn)}
	t.ctx, t.stop = context.WithCancel(n.ctx)
	return t
}

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return t.attachment.addr.Addr().AsSlice(), int(t.attachment.addr.Port()), nil
}

func (t *transport) WriteTo(packet []byte, addr string) (time.Time, error) {
	to, err := netip.ParseAddrPort(addr)
	if err == nil {
		t.node.send(to, kindGossip, packet)
	}
	return time.Now(), err
}

func (t *transport) DialTimeout(addr string, _ time.Duration) (net.Conn, error) {
	to, err := netip.ParseAddrPort(addr)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(t.ctx, t.node.patienceAt(to))
	defer cancel()
	conn, err := t.attachment.endpoint.Dial(ctx, to, kindGossip)
	if err != nil {
		return nil, err
	}
	return patient{t.node.newStream(conn)}, nil
}

func (t *transport) PacketCh() <-chan *memberlist.Packet { return t.packets }
func (t *transport) StreamCh() <-chan net.Conn           { return t.streams }

func (t *transport) Shutdown() error {
	t.stop()
	return nil
}

func (t *transport) deliver(from netip.AddrPort, packet []byte) {
	select {
	case t.packets <- &memberlist.Packet{Buf: append([]byte(nil), packet...), From: net.UDPAddrFromAddrPort(from), Timestamp: time.Now()}:
	default:
	}
}

func (t *transport) accept(conn net.Conn) {
	select {
	case t.streams <- conn:
	case <-t.ctx.Done():
		conn.Close()
	}
}

package intercept

import (
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// strayPace is how many strays of one visitor reach the agent.
var strayPace = pace{200, 500}

const (
	// unroutedVisitors, with a family's suffix, are those who have lately
	// connected to where the AP has no route.
	unroutedVisitors = "unrouted"
	unroutedMemory   = time.Minute
	// busyGuests have just had a frame forwarded to another AP.
	busyGuests  = "guests"
	guestMemory = time.Second
)

// A bridgeTable readdresses chosen frames to the bridge itself. Otherwise they
// would cross it without ever entering the IP stack. A frame for port 80 or 443
// takes the first of these ways that fits it:
//
//  1. Of a flow that was diverted here, it is delivered, from whichever port.
//  2. Not from a visitor's port, or of a direct flow, it is left alone.
//  3. Of a flow that is leased from another AP, it is sent there.
//  4. If the config gives the cache no part in it, it is left alone.
//  5. A SYN is diverted if the AP admits it, and otherwise makes a direct flow.
//  6. What is left is a stray, and is held for the roaming tracker.
type bridgeTable struct {
	*ruleset
	*batch
	flows []flowSets
}

func (r *ruleset) writeBridge(b *batch) {
	t := bridgeTable{ruleset: r, batch: b}
	for _, f := range families {
		t.flows = append(t.flows, b.flowSets(f))
	}
	deliver := b.chain("deliver")
	t.handUp(deliver, mark, unix.PACKET_HOST)
	web := b.chain("web")
	t.writeOwn(web, deliver)
	visitor := t.writeVisitor(r.writeChoice(b, t.writeChosen(t.writeAdmit(deliver))))
	for _, p := range r.ports {
		for _, s := range p.subnets {
			b.rule(web, arrivedOn(p.Name), b.from(s.Prefix), goTo(visitor))
		}
	}
	base := b.hook("prerouting", nftables.ChainHookPrerouting, nftables.ChainTypeFilter, -300)
	for _, port := range [...]clause{toPort(unix.IPPROTO_TCP, 80), toPort(unix.IPPROTO_TCP, 443), toPort(unix.IPPROTO_UDP, 443)} {
		b.rule(base, port, goTo(web))
	}
}

func (t bridgeTable) handUp(chain *nftables.Chain, bit uint32, packetType byte) {
	for _, s := range t.subnets() {
		t.rule(chain, t.from(s.Prefix), setMark(bit), handUp(s.bridgeMAC[:], packetType), verdict(expr.VerdictAccept))
	}
}

func (t bridgeTable) writeOwn(web, deliver *nftables.Chain) {
	open := t.chain("open")
	for _, f := range t.flows {
		t.rule(web, laterPacket(), f.open.known(), goTo(open))
		t.rule(web, laterPacket(), f.closing.known(), f.closing.note(), goTo(deliver))
		t.rule(open, lastPacket(), f.closing.note(), f.open.forget(), goTo(deliver))
		t.rule(open, f.open.note())
	}
	t.rule(open, goTo(deliver))
}

func (t bridgeTable) writeVisitor(choose *nftables.Chain) *nftables.Chain {
	visitor, guest, accept := t.chain("visitor"), t.chain("guest"), verdict(expr.VerdictAccept)
	t.rule(guest, t.visitors(busyGuests, guestMemory).note())
	t.rule(guest, accept)
	for _, f := range t.flows {
		t.rule(visitor, laterPacket(), f.direct.known(), f.direct.note(), accept)
		t.rule(visitor, laterPacket(), f.leases.readdress(), goTo(guest))
	}
	t.rule(visitor, jump(choose))
	for _, f := range t.flows { // a port that is used again starts afresh
		t.rule(visitor, firstPacket(), f.open.forget(), f.closing.forget())
	}
	return visitor
}

func (t bridgeTable) writeAdmit(deliver *nftables.Chain) *nftables.Chain {
	divert, admit := t.chain(divertChain), t.chain("admit")
	t.rule(divert, metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_UDP), goTo(deliver))
	for _, f := range t.flows {
		t.rule(divert, f.open.note(), goTo(deliver))
	}
	// A visitor whose gateway is another machine may have a route that the AP lacks.
	// If it is this one, the uplink is dead, and the cache is all there is.
	routed := t.chain("routed")
	t.rule(admit, metaIs(expr.MetaKeyPKTTYPE, unix.PACKET_HOST), goTo(routed))
	for _, f := range families {
		t.rule(admit, t.inSet(f, f.destination, "routes", t.usableRoutes()), goTo(routed))
		t.rule(admit, t.isFamily(f), t.visitors(unroutedVisitors+f.suffix, unroutedMemory).note())
	}
	t.ruleset.writeAdmit(t.batch, routed)
	return admit
}

func (t bridgeTable) writeChosen(admit *nftables.Chain) *nftables.Chain {
	chosen, leave := t.chain("chosen"), verdict(expr.VerdictReturn)
	t.rule(chosen, metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_UDP), goTo(admit))
	t.rule(chosen, firstPacket(), jump(admit))
	if !t.roaming {
		return chosen
	}
	for _, f := range t.flows {
		t.rule(chosen, firstPacket(), f.direct.note(), leave)
	}
	// With no room to note a direct flow, none of its visitor's is taken for a stray.
	spilled := t.visitors("spilled", flowTimeout)
	t.rule(chosen, firstPacket(), spilled.note(), leave)
	t.rule(chosen, firstPacket(), leave)
	t.rule(chosen, spilled.known(), spilled.note(), leave)

	// A stray must bear the bridge's MAC to be handed up, and then gets its own back.
	hold, input := t.chain("hold"), t.hook("input", nftables.ChainHookInput, nftables.ChainTypeFilter, -300)
	t.handUp(hold, strayMark, unix.PACKET_OTHERHOST)
	t.rule(chosen, t.visitors("stray_paces", paceMemory).note(strayPace.exceeded()), verdict(expr.VerdictDrop))
	for _, f := range t.flows {
		t.rule(chosen, f.strays.noteAddressee(), goTo(hold))
		t.rule(input, marked(strayMark), f.strays.readdress())
	}
	t.rule(chosen, verdict(expr.VerdictDrop))
	return chosen
}

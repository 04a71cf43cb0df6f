package intercept

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"meshcache/proxy/intercept/internal/frame"
	"meshcache/proxy/intercept/internal/roam"
)

// A bridge has no connection tracking, so sets remember what was decided for
// each connection. These are their names, which end in that of a family.
const (
	openFlows    = "flows"   // diverted here
	closingFlows = "closing" // the same, since the visitor's FIN or reset
	directFlows  = "direct"  // could have been diverted, and were not
	leasedFlows  = "leases"  // diverted at another AP: a map to its MAC
	strayFlows   = "strays"  // none of these: a map to the MAC that they were sent to
)

const (
	// flowTimeout outlasts the proxy's keep-alive probes, whose answers renew it.
	flowTimeout = 3 * time.Minute
	// Past maxFlows, new connections go straight to the web.
	maxFlows = 32 << 10

	strayTimeout = 2 * time.Second
	maxStrays    = 4096
)

// flowSets are those of one family.
type flowSets struct{ open, closing, direct, leases, strays memory }

func (b *batch) flowSets(f family) flowSets {
	keyType := nftables.MustConcatSetType(nftables.TypeEtherAddr, f.keyType, f.keyType, nftables.TypeInetService, nftables.TypeInetService)
	key, register := b.isFamily(f), uint32(unix.NFT_REG32_00)
	for _, field := range []*expr.Payload{
		{Base: expr.PayloadBaseLLHeader, Offset: 6, Len: 6},
		{Base: expr.PayloadBaseNetworkHeader, Offset: f.source, Len: f.keyType.Bytes},
		{Base: expr.PayloadBaseNetworkHeader, Offset: f.destination, Len: f.keyType.Bytes},
		{Base: expr.PayloadBaseTransportHeader, Len: 2},
		{Base: expr.PayloadBaseTransportHeader, Offset: 2, Len: 2},
	} {
		field.DestRegister, register = register, register+(field.Len+3)/4
		key = append(key, field)
	}
	key = slices.Concat(metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_TCP), key)
	lasting := func(name string) memory { return b.memory(name+f.suffix, keyType, key, flowTimeout, maxFlows) }
	toMAC := func(name string, set nftables.Set) memory {
		set.Name, set.KeyType, set.IsMap, set.DataType = name+f.suffix, keyType, true, nftables.TypeEtherAddr
		return memory{b.add(&set), key}
	}
	return flowSets{
		open: lasting(openFlows), closing: lasting(closingFlows), direct: lasting(directFlows),
		// The flag for timeouts picks the kind of table that grows as needed.
		leases: toMAC(leasedFlows, nftables.Set{HasTimeout: true, Size: roam.MaxLeases}),
		strays: toMAC(strayFlows, nftables.Set{Dynamic: true, HasTimeout: true, Timeout: strayTimeout, Size: maxStrays}),
	}
}

// noteAddressee is note for a map, whose value is the MAC that the frame is for.
func (m memory) noteAddressee() clause {
	const register = unix.NFT_REG32_12 // past the longest key
	return m.then(
		&expr.Payload{DestRegister: register, Base: expr.PayloadBaseLLHeader, Len: 6},
		&expr.Dynset{SrcRegKey: 1, SrcRegData: register, SetName: m.set.Name, SetID: m.set.ID, Operation: unix.NFT_DYNSET_OP_UPDATE},
	)
}

// readdress sends a frame to the MAC that a map has for it.
func (m memory) readdress() clause {
	return m.then(&expr.Lookup{SourceRegister: 1, DestRegister: 1, IsDestRegSet: true, SetName: m.set.Name, SetID: m.set.ID}, readdress())
}

// flowKey is the key that the rules make. Each field is padded to four bytes.
func flowKey(f frame.Flow) []byte {
	pad := []byte{0, 0}
	return slices.Concat(f.MAC[:], pad, f.Visitor.Addr().AsSlice(), f.Server.Addr().AsSlice(), bigEndian(f.Visitor.Port()), pad, bigEndian(f.Server.Port()), pad)
}

func keyFlow(f family, key []byte) frame.Flow {
	size := int(f.keyType.Bytes)
	end := func(n int) netip.AddrPort {
		addr, _ := netip.AddrFromSlice(key[8+n*size:][:size])
		return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(key[8+2*size+4*n:]))
	}
	return frame.Flow{MAC: frame.MAC(key), Visitor: end(0), Server: end(1)}
}

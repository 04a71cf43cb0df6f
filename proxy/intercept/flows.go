package intercept

import (
	"errors"
	"slices"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// A bridge has no connection tracking, so a set remembers which connections
// were diverted from their first packet on. The rest are left alone, and a
// download that began before the rules, or before a change to them, goes on.
const (
	// flowTimeout outlasts the proxy's keep-alive probes, whose answers renew it.
	flowTimeout = 3 * time.Minute
	// Past maxFlows, new connections go straight to the web.
	maxFlows = 32 << 10
)

type flows struct {
	set *nftables.Set
	key clause
}

// flows returns the set of a family. Unlike the others it is never flushed.
func (b *batch) flows(f family) flows {
	keyType, err := nftables.ConcatSetType(f.keyType, f.keyType, nftables.TypeInetService)
	set := &nftables.Set{
		Table: b.table, Name: "flows" + f.suffix, KeyType: keyType, Dynamic: true, HasTimeout: true, Timeout: flowTimeout, Size: maxFlows,
	}
	b.err = errors.Join(b.err, err, b.nft.AddSet(set, nil))
	words := f.keyType.Bytes / 4
	key := append(metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_TCP), b.address(f, f.source)...)
	return flows{set, append(key,
		&expr.Payload{DestRegister: unix.NFT_REG32_00 + words, Base: expr.PayloadBaseNetworkHeader, Offset: f.destination, Len: f.keyType.Bytes},
		&expr.Payload{DestRegister: unix.NFT_REG32_00 + 2*words, Base: expr.PayloadBaseTransportHeader, Len: 2},
	)}
}

func (f flows) known() clause {
	return append(slices.Clip(f.key), &expr.Lookup{SourceRegister: 1, SetName: f.set.Name, SetID: f.set.ID})
}

// note adds or renews the connection, and does not match if the set is full.
func (f flows) note() clause {
	return append(slices.Clip(f.key), &expr.Dynset{SrcRegKey: 1, SetName: f.set.Name, SetID: f.set.ID, Operation: unix.NFT_DYNSET_OP_UPDATE})
}

// opening matches the first packet of a TCP connection to a port.
func opening(port uint16) clause { return append(toPort(unix.IPPROTO_TCP, port), firstPacket()...) }

func firstPacket() clause {
	const flagsOffset, syn, ack = 13, 0x02, 0x10
	return clause{load(expr.PayloadBaseTransportHeader, flagsOffset, 1), masked([]byte{syn | ack}, []byte{0}), equals([]byte{syn})}
}

package intercept

import (
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"meshcache/proxy/intercept/internal/portal"
	"meshcache/proxy/internal/origin"
)

// signedInVisitors, with a family's suffix, are those whom the portal lets through.
const signedInVisitors = "signed_in"

func (b *batch) signedIn(f family) memory {
	set := &nftables.Set{Name: signedInVisitors + f.suffix, KeyType: nftables.MustConcatSetType(nftables.TypeEtherAddr, f.keyType), HasTimeout: true}
	address := &expr.Payload{DestRegister: unix.NFT_REG32_02, Base: expr.PayloadBaseNetworkHeader, Offset: f.source, Len: f.keyType.Bytes}
	return memory{b.add(set), slices.Concat(b.isFamily(f), b.sourceMAC(), clause{address})}
}

func (l *lookout) Divert(v portal.Visitor, on bool) {
	i := l.interceptor
	i.kernel.Lock()
	defer i.kernel.Unlock()
	key := slices.Concat(v.MAC[:], []byte{0, 0}, v.Addr.AsSlice())
	for _, table := range [...]nftables.TableFamily{nftables.TableFamilyBridge, nftables.TableFamilyINet} {
		if set := i.firewall.shelf(table, signedInVisitors+familyOf(v.Addr).suffix); on {
			set.put(key, nil)
		} else {
			set.remove(key)
		}
	}
}

func (l *lookout) Outside(addr netip.Addr) bool {
	r := l.rules.Load()
	has := func(prefix netip.Prefix) bool { return prefix.Contains(addr) }
	return addr.IsGlobalUnicast() && !slices.ContainsFunc(origin.Internal, has) && !slices.ContainsFunc(r.BypassDestinations, has) &&
		!r.subnetOf(addr).IsValid()
}

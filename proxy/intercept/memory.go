package intercept

import (
	"slices"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A memory is a set that lasts through changes of the rules, with the clause
// that makes its key from a packet.
type memory struct {
	set *nftables.Set
	key clause
}

// memory returns a set that forgets what is not noted again within a time.
func (b *batch) memory(name string, keyType nftables.SetDatatype, key clause, timeout time.Duration, size uint32) memory {
	return memory{b.add(&nftables.Set{Name: name, KeyType: keyType, Dynamic: true, HasTimeout: true, Timeout: timeout, Size: size}), key}
}

// visitors returns a memory of MACs.
func (b *batch) visitors(name string, timeout time.Duration) memory {
	return b.memory(name, nftables.TypeEtherAddr, b.sourceMAC(), timeout, maxVisitors)
}

// maxVisitors is more than one AP's radios can serve.
const maxVisitors = 2048

func (m memory) then(e ...expr.Any) clause { return slices.Concat(m.key, e) }

func (m memory) known() clause {
	return m.then(&expr.Lookup{SourceRegister: 1, SetName: m.set.Name, SetID: m.set.ID})
}

func (m memory) unknown() clause {
	return m.then(&expr.Lookup{SourceRegister: 1, SetName: m.set.Name, SetID: m.set.ID, Invert: true})
}

// note adds or renews a key. It does not match if the set is full, or if the
// key's own condition does not.
func (m memory) note(condition ...expr.Any) clause {
	return m.then(&expr.Dynset{SrcRegKey: 1, SetName: m.set.Name, SetID: m.set.ID, Operation: unix.NFT_DYNSET_OP_UPDATE, Exprs: condition})
}

func (m memory) forget() clause {
	const opDelete = 2 // NFT_DYNSET_OP_DELETE, from Linux 5.4
	return m.then(&expr.Dynset{SrcRegKey: 1, SetName: m.set.Name, SetID: m.set.ID, Operation: opDelete})
}

// A shelf is a memory as the agent reaches it. Errors are left out, since none
// has a remedy: a full set is a stated limit, and lost tables are made anew. The
// zero shelf is empty, and stays so.
type shelf struct {
	*firewall
	set *nftables.Set
}

// shelf may be called on a nil firewall.
func (f *firewall) shelf(family nftables.TableFamily, name string) shelf {
	if f == nil || !slices.ContainsFunc(f.tables, func(t *nftables.Table) bool { return t.Family == family }) {
		return shelf{}
	}
	return shelf{f, &nftables.Set{Table: &nftables.Table{Name: f.name, Family: family}, Name: name}}
}

// has is written out because the library can only list a whole set.
func (s shelf) has(key []byte) bool {
	if s.firewall == nil {
		return false
	}
	e := netlink.NewAttributeEncoder()
	e.String(unix.NFTA_SET_ELEM_LIST_TABLE, s.set.Table.Name)
	e.String(unix.NFTA_SET_ELEM_LIST_SET, s.set.Name)
	nest(e, key, unix.NFTA_SET_ELEM_LIST_ELEMENTS, unix.NFTA_LIST_ELEM, unix.NFTA_SET_ELEM_KEY, unix.NFTA_DATA_VALUE)
	attributes, err := e.Encode()
	if err == nil {
		_, err = s.socket.Execute(netlink.Message{
			Header: netlink.Header{Type: unix.NFNL_SUBSYS_NFTABLES<<8 | unix.NFT_MSG_GETSETELEM, Flags: netlink.Request},
			Data:   append([]byte{byte(s.set.Table.Family), unix.NFNETLINK_V0, 0, 0}, attributes...),
		})
	}
	return err == nil
}

func nest(e *netlink.AttributeEncoder, value []byte, types ...uint16) {
	if len(types) == 1 {
		e.Bytes(types[0], value)
		return
	}
	e.Nested(types[0], func(inner *netlink.AttributeEncoder) error {
		nest(inner, value, types[1:]...)
		return nil
	})
}

func (s shelf) keys() (keys [][]byte) {
	if s.firewall == nil {
		return nil
	}
	elements, _ := s.nft.GetSetElements(s.set)
	for _, e := range elements {
		keys = append(keys, e.Key)
	}
	return keys
}

// put takes a value only for a map.
func (s shelf) put(key, value []byte) {
	if s.firewall != nil && !s.has(key) && s.nft.SetAddElements(s.set, []nftables.SetElement{{Key: key, Val: value}}) == nil {
		_ = s.nft.Flush()
	}
}

func (s shelf) remove(key []byte) {
	if s.has(key) && s.nft.SetDeleteElements(s.set, []nftables.SetElement{{Key: key}}) == nil {
		_ = s.nft.Flush()
	}
}

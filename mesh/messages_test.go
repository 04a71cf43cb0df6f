package mesh

import (
	"net/netip"
	"testing"

	"github.com/hashicorp/memberlist"

	"meshcache/mesh/internal/digest"
	"meshcache/mesh/internal/secure"
	"meshcache/mesh/internal/survey"
)

// FuzzMessage gives a node whatever a member with a fault might send.
func FuzzMessage(f *testing.F) {
	nodes := newCluster(f).grow(2, nil)
	n, sender := nodes[0], nodes[1]
	f.Add(byte(kindPulse), []byte(pulse{changes: []digest.Change{3}}.encode()))
	f.Add(byte(kindAdvert), []byte(advert{
		version: 9, radios: []survey.MAC{1}, addrs: []netip.Addr{loopback(1)}, links: []Link{{To: n.id, Cost: 2}},
	}.encode()))
	for kind := range kindNotices {
		f.Add(byte(kind), []byte{0xff})
	}
	from := secure.Peer{ID: uint64(sender.id), Addr: sender.attachment.Load().addr, Hops: 1}
	f.Fuzz(func(t *testing.T, kind byte, payload []byte) {
		n.receive(n.attachment.Load(), from, secure.Kind(kind), payload)
		n.pulse(0)
		if path := path(n, n.id); len(path) != 1 {
			t.Fatalf("the node's path to itself is %v", path)
		}
	})
}

func FuzzListing(f *testing.F) {
	f.Add("1f.2", []byte{10, 0, 0, 1}, (&delegate{attachment: &attachment{place: place{name: "hall"}}}).NodeMeta(0))
	f.Fuzz(func(t *testing.T, name string, addr, meta []byte) {
		l, err := parseListing(&memberlist.Node{Name: name, Addr: addr, Meta: meta})
		if err == nil && (l.id == 0 || !l.addr.IsValid() || len(l.name) > maxName) {
			t.Fatalf("%+v was taken", l)
		}
	})
}

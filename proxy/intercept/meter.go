package intercept

import (
	"errors"
	"net/netip"
	"reflect"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

const meterTable = tableName + "-meter"

// Volume is all that visitors have received and sent, by class, in bytes. The IP,
// TCP and UDP headers are left out, so that it compares with the proxy's bodies.
type Volume struct {
	HTTP  Transfer `json:"http"`  // TCP port 80
	Sites Transfer `json:"sites"` // TCP port 443 at the addresses of the venue's sites
	HTTPS Transfer `json:"https"` // any other port 443, QUIC included
	Other Transfer `json:"other"`
}

// A Transfer counts bytes as a visitor sees them.
type Transfer struct {
	Down uint64 `json:"down"`
	Up   uint64 `json:"up"`
}

// A Meter counts what crosses the visitors' ports, whether it is intercepted or
// not. The kernel keeps only sums, and nothing about any visitor. Its tables are
// its own, and decide nothing about a packet.
//
// The zero Meter is ready, for one goroutine at a time.
type Meter struct {
	firewall *firewall
	applied  metered
	read     map[string]uint64 // of each counter in each table, since the tables were made
	total    Volume
}

// metered is all that the meter's rules are made from.
type metered struct {
	ports []Port
	sites []netip.Addr
}

// Update follows an interceptor's status, and returns the volume so far. A status
// without ports removes the rules.
func (m *Meter) Update(s Status) (_ Volume, err error) {
	if m.firewall != nil {
		err = m.count()
	}
	wanted := metered{s.Ports, s.SiteAddresses}
	if err == nil && len(s.Ports) > 0 && (m.firewall == nil || !reflect.DeepEqual(wanted, m.applied)) {
		err = m.install(wanted)
	}
	if err != nil || len(s.Ports) == 0 {
		m.close()
	}
	return m.total, err
}

func (m *Meter) close() {
	if m.firewall != nil {
		m.firewall.close()
		m.firewall = nil
	}
}

// install keeps the counts, since named counters outlive the rules that use them.
func (m *Meter) install(wanted metered) error {
	if m.firewall == nil {
		opened, err := openFirewall(meterTable)
		if err != nil {
			return err
		}
		m.firewall, m.read = opened, map[string]uint64{}
	}
	m.applied = wanted
	for _, kind := range []nftables.TableFamily{nftables.TableFamilyINet, nftables.TableFamilyBridge} {
		ports := slices.DeleteFunc(slices.Clone(wanted.ports), func(p Port) bool { return (p.Bridge != "") != (kind == nftables.TableFamilyBridge) })
		if len(ports) == 0 && !slices.ContainsFunc(m.firewall.tables, func(t *nftables.Table) bool { return t.Family == kind }) {
			continue
		}
		if err := m.firewall.replace(kind, metered{ports, wanted.sites}.write); err != nil {
			return err
		}
	}
	return nil
}

// A gauge is one rule's worth of a class. Packets go to the first that fits.
type gauge struct {
	name     string
	protocol byte   // zero for any
	port     uint16 // at the far end; zero for any
	atSite   bool
	header   uint64 // after IP's; TCP's usually has timestamps
	class    func(*Volume) *Transfer
}

var gauges = [...]gauge{
	{"http", unix.IPPROTO_TCP, 80, false, 32, func(v *Volume) *Transfer { return &v.HTTP }},
	{"sites", unix.IPPROTO_TCP, 443, true, 32, func(v *Volume) *Transfer { return &v.Sites }},
	{"https", unix.IPPROTO_TCP, 443, false, 32, func(v *Volume) *Transfer { return &v.HTTPS }},
	{"quic", unix.IPPROTO_UDP, 443, false, 8, func(v *Volume) *Transfer { return &v.HTTPS }},
	{"tcp", unix.IPPROTO_TCP, 0, false, 32, func(v *Volume) *Transfer { return &v.Other }},
	{"rest", 0, 0, false, 8, func(v *Volume) *Transfer { return &v.Other }},
}

// A meteredWay is a direction. Its hook is outside of all NAT, where packets are as the visitor has them.
type meteredWay struct {
	name     string
	down     bool
	hook     *nftables.ChainHook
	priority nftables.ChainPriority
	port     expr.MetaKey
}

var meteredWays = [...]meteredWay{
	{"down", true, nftables.ChainHookPostrouting, 400, expr.MetaKeyOIFNAME},
	{"up", false, nftables.ChainHookPrerouting, -390, expr.MetaKeyIIFNAME},
}

func (g gauge) counter(way meteredWay, f family) string { return g.name + "_" + way.name + f.suffix }

func (m metered) write(b *batch) {
	var sites []netip.Prefix
	for _, addr := range m.sites {
		sites = append(sites, netip.PrefixFrom(addr, addr.BitLen()))
	}
	for _, way := range meteredWays {
		base := b.nft.AddChain(&nftables.Chain{
			Table: b.table, Name: way.name, Type: nftables.ChainTypeFilter, Hooknum: way.hook, Priority: &way.priority,
		})
		visitors := b.chain("visitors_" + way.name)
		for _, p := range m.ports {
			padded := make([]byte, unix.IFNAMSIZ)
			copy(padded, p.Name)
			b.rule(base, metaIs(way.port, padded...), jump(visitors))
		}
		if b.table.Family == nftables.TableFamilyBridge { // every AP would count the same broadcast
			b.rule(visitors, clause{load(expr.PayloadBaseLLHeader, 0, 1), masked([]byte{1}, []byte{0}), equals([]byte{1})}, verdict(expr.VerdictAccept))
		}
		for _, f := range families {
			farAddress, farPort := f.destination, uint32(2)
			if way.down {
				farAddress, farPort = f.source, 0
			}
			classes := b.chain("classes_" + way.name + f.suffix)
			b.rule(visitors, b.address(f, farAddress), jump(classes))
			for _, g := range gauges {
				var match clause
				if g.protocol != 0 {
					match = metaIs(expr.MetaKeyL4PROTO, g.protocol)
				}
				if g.port != 0 {
					match = append(match, load(expr.PayloadBaseTransportHeader, farPort, 2), equals(bigEndian(g.port)))
				}
				if g.atSite {
					match = append(match, b.inSet(f, farAddress, "sites_"+way.name, sites)...)
				}
				b.nft.AddObj(&nftables.CounterObj{Table: b.table, Name: g.counter(way, f)})
				b.rule(classes, match, clause{&expr.Objref{Type: int(nftables.ObjTypeCounter), Name: g.counter(way, f)}}, verdict(expr.VerdictAccept))
			}
		}
	}
}

func (m *Meter) count() error {
	for _, table := range m.firewall.tables {
		objects, err := m.firewall.nft.GetObjects(table)
		if err != nil {
			return err
		}
		counters := map[string]*nftables.CounterObj{}
		for _, object := range objects {
			if c, ok := object.(*nftables.CounterObj); ok {
				counters[c.Name] = c
			}
		}
		for _, way := range meteredWays {
			for i, f := range families {
				for _, g := range gauges {
					c := counters[g.counter(way, f)]
					if c == nil {
						return errors.New("the table " + meterTable + " has lost a counter")
					}
					headers := c.Packets * (g.header + [...]uint64{20, 40}[i])
					m.add(string(rune(table.Family))+c.Name, c.Bytes-min(headers, c.Bytes), g, way)
				}
			}
		}
	}
	return nil
}

// add never goes back, as it otherwise would for packets with shorter headers than most.
func (m *Meter) add(counter string, payload uint64, g gauge, way meteredWay) {
	gain := payload - min(payload, m.read[counter])
	m.read[counter] += gain
	if way.down {
		g.class(&m.total).Down += gain
	} else {
		g.class(&m.total).Up += gain
	}
}

package mesh

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"meshcache/mesh/internal/secure"
	"meshcache/mesh/internal/survey"
	"meshcache/mesh/internal/wire"
	"meshcache/mesh/plan"
)

const (
	maxLinks  = 48
	maxRadios = 4
	maxAddrs  = 16

	// goodMetric is the 802.11s airtime metric of a lossless link at 100 Mbit/s.
	goodMetric  = 83
	goodBitrate = 100e6
	// An idle link's rate is a poor guess. Without a ceiling such a link would
	// look dearer than the uplink, and so stay idle.
	maxLinkCost = 4
	costScale   = 16 // steps in a cost of 1, on the wire

	qualityTicks = 30 // at least, between adverts that differ only in link quality
)

// An advert is what a node says of its place in the network. From those of all
// members, each node draws the same map.
type advert struct {
	version uint64
	gateway bool
	mac     survey.MAC // of the interface with its mesh address
	radios  []survey.MAC
	addrs   []netip.Addr
	links   []Link // by To

	made time.Time // not sent
}

func (a advert) encode() wire.Message {
	m := wire.Message(nil).Varint(a.version).Bool(a.gateway).Varint(uint64(a.mac)).Count(len(a.radios))
	for _, mac := range a.radios {
		m = m.Varint(uint64(mac))
	}
	m = m.Count(len(a.addrs))
	for _, addr := range a.addrs {
		m = m.Bytes(addr.AsSlice())
	}
	m = m.Count(len(a.links))
	for _, l := range a.links {
		m = m.Uint64(uint64(l.To)).Byte(byte(l.Cost * costScale)).Byte(byte(l.Signal)).Count(l.Bitrate / 1e5)
	}
	return m
}

func decodeAdvert(r *wire.Reader) (advert, error) {
	a := advert{version: r.Varint(), gateway: r.Bool(), mac: survey.MAC(r.Varint())}
	for range r.Count(maxRadios) {
		a.radios = append(a.radios, survey.MAC(r.Varint()))
	}
	for range r.Count(maxAddrs) {
		if addr, ok := netip.AddrFromSlice(r.Bytes(16)); ok {
			a.addrs = append(a.addrs, addr)
		}
	}
	for range r.Count(maxLinks) {
		a.links = append(a.links, Link{
			To: ID(r.Uint64()), Cost: max(plan.Cost(r.Byte())/costScale, 1),
			Signal: int(int8(r.Byte())), Bitrate: int(min(r.Varint(), 20_000)) * 1e5,
		})
	}
	return a, r.Err()
}

func (n *Node) onAdvert(from secure.Peer, r *wire.Reader) {
	a, err := decodeAdvert(r)
	n.mu.Lock()
	defer n.mu.Unlock()
	if m := n.heard(from); m != nil && err == nil && a.version > m.advert.version {
		m.advert, n.stale = a, true
	}
}

// advertise makes a new advert from the last survey, if the change is worth
// the airtime. The caller holds mu.
func (n *Node) advertise(config *Config) {
	was, report := n.self.advert, n.report
	now := advert{
		version: was.version + 1, made: time.Now(), gateway: n.isGateway(config), mac: report.MAC,
		radios: report.Radios[:min(len(report.Radios), maxRadios)],
		addrs:  report.Addrs[:min(len(report.Addrs), maxAddrs)],
		links:  n.ownLinks(config),
	}
	sameShape := now.gateway == was.gateway && now.mac == was.mac &&
		slices.Equal(now.radios, was.radios) && slices.Equal(now.addrs, was.addrs) &&
		slices.EqualFunc(now.links, was.links, func(a, b Link) bool { return a.To == b.To })
	// Each advert goes to every member, so a larger mesh can afford fewer.
	recent := time.Since(was.made) < time.Duration(max(qualityTicks, 2*len(n.view.nearest)))*n.tick
	if !sameShape || !recent && !slices.EqualFunc(now.links, was.links, similar) {
		n.self.advert, n.stale = now, true
	}
	n.stale = n.stale || len(report.Radios) > 0 // the kernel's paths may have moved
}

func similar(a, b Link) bool {
	return max(a.Cost, b.Cost) < 1.25*min(a.Cost, b.Cost) && max(a.Signal-b.Signal, b.Signal-a.Signal) < 5
}

// isGateway reports whether this node's default route leaves the mesh here.
func (n *Node) isGateway(config *Config) bool {
	if config.Gateway != "" {
		addr, _ := netip.ParseAddr(config.Gateway) // or else a name
		return config.Gateway == config.Name || addr.IsValid() && (addr == n.report.Addr || slices.Contains(n.report.Addrs, addr))
	}
	exit := n.report.Exit
	if slices.ContainsFunc(n.view.nearest, func(m *member) bool { return slices.Contains(m.advert.addrs, exit.Router) }) {
		return false
	}
	return exit.Way == survey.Outside || exit.Way == survey.Unsure && n.self.advert.gateway
}

// ownLinks finds this node's neighbours among the members.
func (n *Node) ownLinks(config *Config) (links []Link) {
	// On a bridged network the TTL puts everyone one hop away, which says nothing.
	routed := slices.ContainsFunc(n.view.nearest, func(m *member) bool { return m.ipHops > 1 })
	for _, m := range n.view.nearest {
		adjacent := routed && m.ipHops == 1 && (len(n.report.Radios) == 0 || len(m.advert.radios) == 0)
		if adjacent || n.report.Cabled(m.advert.mac) || slices.Contains(config.Neighbours, m.addr.Addr()) {
			links = append(links, Link{To: m.id, Cost: 1})
		}
		for _, station := range n.report.Stations {
			if slices.Contains(m.advert.radios, station.MAC) {
				links = append(links, Link{To: m.id, Cost: stationCost(station), Signal: station.Signal, Bitrate: station.Bitrate})
			}
		}
	}
	// Of several links to one member the cheapest stays, and so it does of too many.
	slices.SortFunc(links, func(a, b Link) int { return cmp.Or(cmp.Compare(a.To, b.To), cmp.Compare(a.Cost, b.Cost)) })
	links = slices.CompactFunc(links, func(a, b Link) bool { return a.To == b.To })
	slices.SortStableFunc(links, func(a, b Link) int { return cmp.Compare(a.Cost, b.Cost) })
	links = links[:min(len(links), maxLinks)]
	slices.SortFunc(links, func(a, b Link) int { return cmp.Compare(a.To, b.To) })
	return links
}

func stationCost(s survey.Station) plan.Cost {
	if s.Metric == 0 && s.Bitrate > 0 {
		return airtimeCost(uint32(goodMetric*goodBitrate/float64(s.Bitrate)), 1)
	}
	return airtimeCost(s.Metric, 1)
}

// airtimeCost turns the metric of a path into a cost.
func airtimeCost(metric uint32, hops int) plan.Cost {
	cost := plan.Cost(uint64(metric)*costScale/goodMetric) / costScale
	return min(max(cost, plan.Cost(hops)), plan.Cost(hops*maxLinkCost))
}

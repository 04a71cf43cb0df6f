//go:build system

package qemu

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"meshcache/ndnshim"
	"meshcache/tests/internal/rig"
	"meshcache/tests/internal/vm"
	"meshcache/tests/qemu/internal/venue"
)

// Seven radios form a ring, and an eighth node joins later by cable.
//
//	uplink ─ 0 ─ 1 ─ 2 ─ 3 ··· visitor
//	         │           │
//	         6 ─── 5 ─── 4 ═══ 7
//	               ·
//	            visitor
//
// An emulated node can miss a neighbour's deadlines, and the visitor is then
// rightly served another way. So placement is held to a rate. No download may fail.
func TestRingOfRadios(t *testing.T) {
	s := boot(t, vm.Ring(7), 3, 5)
	s.checkDiscovery()
	s.checkPlacement()
	s.checkLossOfRelay()
	s.checkCabledNode()
	s.checkCrumb()
}

func (s *site) checkDiscovery() {
	for _, node := range s.living {
		var want []string
		for _, other := range s.living {
			apart := max(node-other, other-node)
			want = append(want, fmt.Sprint(other, ":", min(apart, len(s.living)-apart)))
		}
		s.eventually(vm.Node(node)+" knows how far each other is", func() error { return s.hops(node, strings.Join(want, " ")) })
	}
	s.eventually("the map has the gateway, and each link's signal and rate", func() error {
		return s.atlas(3, "[0-1 0-6 1-2 2-3 3-4 4-5 5-6]", "[]")
	})
	s.eventually("interception has found the AP interface", func() error {
		var status rig.Status
		if err := s.get(3, "status", &status); err != nil {
			return err
		}
		return differ("ports and problem", fmt.Sprint(status.Intercept.Ports, status.Intercept.Problem), "[{phy0-ap0 br-lan}]")
	})
}

// atlas checks the links that a node knows of, and that node 0 alone is a gateway.
func (s *site) atlas(node int, wantRadio, wantCable string) error {
	var atlas struct {
		Nodes []struct {
			ID, Name string
			Gateway  bool
		}
		Links []struct {
			From, To string
			Signal   int `json:"signal_dbm"`
			Bitrate  int `json:"bits_per_second"`
		}
	}
	if err := s.get(node, "venue", &atlas); err != nil {
		return err
	}
	var gateways, radio, cable []string
	numbers := map[string]string{}
	for _, n := range atlas.Nodes {
		numbers[n.ID] = strings.TrimPrefix(n.Name, "node")
		if n.Gateway {
			gateways = append(gateways, n.Name)
		}
	}
	for _, l := range atlas.Links {
		a, b := numbers[l.From], numbers[l.To]
		if ends := min(a, b) + "-" + max(a, b); l.Signal < 0 && l.Bitrate > 0 {
			radio = append(radio, ends)
		} else {
			cable = append(cable, ends)
		}
	}
	slices.Sort(radio)
	return differ("gateways, radio links and cables", fmt.Sprint(gateways, radio, cable), "[node0] "+wantRadio+" "+wantCable)
}

// A step is a download, and the copies that it must leave.
type step struct {
	visitor     int
	way         way // none for a hit
	cacheStatus string
	copies      map[int]counters
}

const (
	miss         = "fwd=uri-miss; stored"
	hit          = "; hit"
	neighbourHit = "detail=peer"
)

// A way is the shortest from a step's visitor to the source of its download.
type way struct{ to, hops int }

// await is needed since 802.11s finds each path anew every few seconds, and at times
// settles on the long way round. Another node is then rightly the midpoint.
func (s *site) await(from int, w way) {
	s.eventually(fmt.Sprintf("node%d has the short way to node%d", from, w.to), func() error {
		var status rig.Status
		if err := s.get(from, "status", &status); err != nil {
			return err
		}
		for _, m := range status.Mesh.Members {
			if m.Name == vm.Node(w.to) {
				return differ("hops", m.Hops, w.hops)
			}
		}
		return fmt.Errorf("%s is down", vm.Node(w.to))
	})
}

func (s *site) follow(what string, steps ...step) {
	s.Helper()
	rig.AtLeast(s, 8, 10, what, func() error {
		content := s.fresh()
		for _, step := range steps {
			if step.way != (way{}) {
				s.await(step.visitor, step.way)
			}
			if err := s.download(step.visitor, content, step.cacheStatus); err != nil {
				return err
			}
			if err := s.copies(content, step.copies); err != nil {
				return err
			}
		}
		return nil
	})
	s.note("%s", what)
}

func (s *site) checkPlacement() {
	s.follow("copies are kept at the visitor's AP and at midpoints, and serving counts as external",
		step{3, way{0, 3}, miss, map[int]counters{3: {Local: 1}, 2: {External: 1}}},
		step{5, way{3, 2}, neighbourHit, map[int]counters{3: {Local: 1, External: 1}, 2: {External: 1}, 5: {Local: 1}, 4: {External: 1}}},
		step{3, way{}, hit, map[int]counters{3: {Local: 2, External: 1}, 2: {External: 1}, 5: {Local: 1}, 4: {External: 1}}},
	)
}

// Node 2 relays node 3's frames, and is its midpoint too.
func (s *site) checkLossOfRelay() {
	rig.Must(s, s.CutPower(s.Context(), 2))
	s.living = slices.DeleteFunc(s.living, func(node int) bool { return node == 2 })
	s.eventually("the radios have another path to the web", func() error {
		_, err := s.try(vm.Node(3), "ping -q -c 1 -W 1 "+vm.OriginAddr)
		return err
	})
	rig.Must(s, s.download(3, s.fresh(), "fwd="))
	s.eventually("distances go the other way round", func() error { return s.hops(3, "0:4 1:5 3:0 4:1 5:2 6:3") })
	s.follow("the midpoint has moved",
		step{3, way{0, 4}, miss, map[int]counters{3: {Local: 1}, 5: {External: 1}}},
		step{5, way{}, hit, map[int]counters{3: {Local: 1}, 5: {Local: 1, External: 1}}},
	)
}

func (s *site) checkCabledNode() {
	s.sh("", `
		ip netns add node7
		ip -n node4 link add lan1 master br-lan up type veth peer name eth0 netns node7
		printf 'link set lo up\nlink set eth0 up\naddr add 10.0.0.8/24 dev eth0\n' | ip -n node7 -batch -`)
	rig.Must(s, s.StartAgent(s.Context(), 7))
	s.eventually("a node without a radio has joined", func() error { return s.hops(7, "0:4 1:5 3:2 4:1 5:2 6:3 7:0") })
	s.eventually("its cable is on the map", func() error { return s.atlas(3, "[0-1 0-6 3-4 4-5 5-6]", "[4-7]") })
}

// Three requests draw the copy from the producer's node, past the fork, to one
// branch. An Interest from the other branch then finds it by the fork's crumb.
func (s *site) checkCrumb() {
	const producer, fork, holder, asker = 7, 4, 3, 5
	rig.Must(s, s.EnableNDN(s.Context(), producer, fork, holder, asker))
	ndn := func(node int) string {
		return "meshcache-lab ndn -lifetime 10s -freshness 1h -socket " + venue.Dir(node) + "/nfd.sock "
	}
	counts := func(node int) (followed, hits uint64) {
		var status struct{ NDN ndnshim.Status }
		rig.Must(s, s.get(node, "status", &status))
		return status.NDN.Counts.CrumbsFollowed, status.NDN.Counts.Hits
	}
	file := s.fresh().Name
	name := strings.TrimSpace(s.sh("", fmt.Sprintf(`cd /tmp; echo %[1]s > %[1]s
		%[2]s put /expo/%[1]s %[1]s > %[1]s.name 2> /dev/null &
		until [ -s %[1]s.name ]; do sleep 0.5; done; cat %[1]s.name`, file, ndn(producer))))
	s.eventually("its prefix is routed", func() error {
		_, err := s.try("", ndn(holder)+"-count 1 ping /expo/"+file+"; "+ndn(asker)+"-count 1 ping /expo/"+file)
		return err
	})
	s.sh("", strings.Repeat(ndn(holder)+"get "+name+"\n", 3))
	followedBefore, _ := counts(fork)
	_, hitsBefore := counts(holder)
	rig.Must(s, differ("the content", s.sh("", ndn(asker)+"-quiet get "+name), file+"\n"))
	followed, _ := counts(fork)
	_, hits := counts(holder)
	rig.Must(s, differ("crumbs followed at the fork, and hits at the holder", fmt.Sprint(followed-followedBefore, hits-hitsBefore), "1 1"))
	s.note("an Interest follows a crumb to a nearer copy")
}

package forward

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"meshcache/ndnshim/packet"
)

func TestWhereTwoFetchesLeaveCopies(t *testing.T) {
	for strategy, want := range map[Strategy]string{
		"lce": "A B C", "ar": "A B C", "lcd": "A B", "mcd": "B",
		"breadcrumbs": "A A>B:0 B B>C:0 C", "cls": "A>B:1 B", "ccd": "A>B:1 B",
	} {
		n := newNetwork(t, "ABC", all(strategy, 10))
		if fields := n.fetch("CC", "/f"); !fields.Has(packet.Hit) || n.state("/f") != want {
			t.Errorf("%s: got %q and %+v, want %q and a hit", strategy, n.state("/f"), fields, want)
		}
	}
}

// The figures are those of the CCD paper. Where it puts the server above A, it
// may be further up here, so that the copy is worth going to.

func TestFigure3AHitMovesTheCopyAndUpdatesTheCrumbsAbove(t *testing.T) {
	n := newNetwork(t, "ABCD", all("ccd", 10))
	n.fetch("DDD", "/f")
	n.wantLog("D>C:fetch1 C>B:fetch1 B>A:update2")
	n.want("/f", "A>B:2 B>C:1 C")
	if n.served != 1 {
		t.Errorf("the server answered %d Interests", n.served)
	}
}

func TestFigures1And4ACrumbLeadsToTheCopy(t *testing.T) {
	n := newNetwork(t, "ABCD BEF", all("ccd", 10))
	n.fetch("DDDD", "/f")
	n.want("/f", "A>B:3 B>C:2 C>D:1 D")
	if fields := n.fetch("F", "/f"); !fields.Has(packet.Hit) || fields.Hops != 4 {
		t.Errorf("got %+v, want a hit four hops away", fields)
	}
	n.wantLog("F>E:fetch1 E>B:fetch1 B>A:update2 B>C:cache2 C>D:cache")
	n.want("/f", "A>B:2 B>C:2 B>E:1 C>D:1 D E")
}

func TestANearerServerBeatsACrumb(t *testing.T) {
	n := newNetwork(t, "ABCDE BFG", all("ccd", 10))
	n.fetch("EEEEE", "/f")
	if n.fetch("G", "/f").Has(packet.Hit) {
		t.Error("went three hops to a copy, with the server two away")
	}
	n.wantLog("G>F:fetch1 F>B:fetch1 B>A:fetch2")
	n.want("/f", "A>B:2 B>C:3 B>F:1 C>D:2 D>E:1 E F")
}

func TestFigure5AnUpdateStopsAtAnEquallyNearCopy(t *testing.T) {
	n := newNetwork(t, "ABCD CEFG", all("ccd", 10))
	n.fetch("DDDDG", "/f")
	n.want("/f", "A>B:3 B>C:2 C>D:1 C>E:1 D E")
	n.fetch("G", "/f")
	n.wantLog("G>F:fetch1 F>E:fetch1 E>C:update2")
	n.want("/f", "A>B:3 B>C:2 C>D:1 C>E:2 D E>F:1 F")
}

func TestFigure2OnlyCCDFollowsCrumbsNearTheServer(t *testing.T) {
	for _, tc := range []struct {
		strategy       Strategy
		prepare, asker string
		hit            bool
	}{
		{"ccd", "FFF", "J", true}, // B has the crumb, two hops from the server
		{"cls", "FFF", "J", false},
		{"cls", "FFFF", "M", true}, // C has it, at half of the six hops
	} {
		n := newNetwork(t, "ABCDEF BGHIJ CKLM", all(tc.strategy, 10))
		if n.fetch(tc.prepare+tc.asker, "/f").Has(packet.Hit) != tc.hit {
			t.Errorf("%+v: Interests were %v", tc, n.log)
		}
	}
}

func TestAnEvictedCopyMovesUp(t *testing.T) {
	n := newNetwork(t, "ABC", all("ccd", 1))
	n.fetch("CCC", "/f")
	n.fetch("CCC", "/g")
	n.want("/g", "A>B:2 B>C:1 C")
	n.want("/f", "A>B:1 B")
}

func TestACopyAgesAsItMoves(t *testing.T) {
	n := newNetwork(t, "ABC", all("ccd", 1))
	n.fetch("C", "/f")
	n.now += 2 * time.Second
	n.fetch("CC", "/f")
	n.ask("C", packet.Interest{Name: name("/f"), MustBeFresh: true})
	if n.settle(); n.served != 2 {
		t.Error("moving made a stale copy fresh")
	}
	n.want("/f", "A>B:2 B>C:1 C")
}

func TestAStaleCrumbFallsBackToTheServer(t *testing.T) {
	for _, strategy := range []Strategy{"ccd", "cls", "breadcrumbs"} {
		for fault, cause := range map[string]func(*network){
			"copy gone": func(*network) {},
			"silence":   func(n *network) { n.lose = func(_, to string, _ packet.Frame) bool { return to == "D" } },
			"face gone": func(n *network) {
				n.lose = func(_, to string, _ packet.Frame) bool {
					if b := n.routers["B"]; to == "C" {
						n.flight = append(n.flight, func() { b.RemoveFace(b.trails.find(name("/f")).crumbs[0].out.id) })
					}
					return to == "C"
				}
			},
		} {
			t.Run(fmt.Sprint(strategy, " ", fault), func(t *testing.T) {
				n := newNetwork(t, "ABCD BE", all(strategy, 10))
				n.fetch("DDDD", "/f")
				for _, r := range n.routers {
					r.store.remove(name("/f"))
				}
				cause(n)
				start := n.now
				n.routers["E"].answers = nil
				for n.ask("E", packet.Interest{Name: name("/f")}); len(n.routers["E"].answers) == 0 && n.now-start < time.Second; {
					n.step()
				}
				counts := n.routers["B"].counts
				if n.served != 2 || n.now-start > maxPatience+20*step || counts.DeadEnds != 1 || strings.Contains(n.state("/f"), "B>C") {
					t.Errorf("after %v: served %d, %+v, state %s", n.now-start, n.served, counts, n.state("/f"))
				}
			})
		}
	}
}

func TestBreadcrumbsExpire(t *testing.T) {
	n := newNetwork(t, "AB AC", all("breadcrumbs", 10))
	n.fetch("B", "/f")
	n.routers["A"].store.remove(name("/f"))
	if !n.fetch("A", "/f").Has(packet.Hit) {
		t.Error("a recent crumb was not followed")
	}
	n.routers["A"].store.remove(name("/f"))
	if n.now += 11 * time.Second; n.fetch("C", "/f").Has(packet.Hit) {
		t.Error("an old crumb was followed")
	}
}

const letters = "ABCDEFGHIJKL"

func randomTree(random *rand.Rand) (paths string) {
	for i := 1; i < len(letters); i++ {
		paths += fmt.Sprintf("%c%c ", letters[max(0, i-1-random.IntN(4))], letters[i])
	}
	return paths
}

func randomInterest(random *rand.Rand) (at string, in packet.Interest) {
	return string(letters[random.IntN(len(letters))]), packet.Interest{Name: packet.Segment(random.Uint64N(8)), MustBeFresh: random.IntN(4) == 0}
}

// checkPaths returns the hops from r's parent to the nearest copy at or below
// r, or zero, and checks the subtree on the way.
func checkPaths(t *testing.T, r *router, name packet.Name) (nearest int) {
	crumbs := make(map[string]int)
	if trail := r.trails.find(name); trail != nil {
		for _, c := range trail.crumbs {
			crumbs[c.out.label] = int(c.hops)
		}
	}
	for _, child := range r.children {
		want, got := checkPaths(t, child, name), crumbs[child.label]
		if (got == 0) != (want == 0) || got != want && r.config.Strategy == "ccd" {
			t.Fatalf("%s: the crumb from %s to %s says %d hops, but it is %d", name, r.label, child.label, got, want)
		}
		if want > 0 && (nearest == 0 || want+1 < nearest) {
			nearest = want + 1
		}
	}
	if r.store.peek(name) == nil {
		return nearest
	}
	if nearest > 0 {
		t.Fatalf("%s: %s has a copy, and so has a router below it", name, r.label)
	}
	return 1
}

func TestOneCopyOnAPathAndCrumbsPointAtCopies(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 0))
		n := newNetwork(t, randomTree(random), func(string) Config {
			return Config{Strategy: []Strategy{"ccd", "ccd", "cls"}[seed%3], Policy: []Policy{LRU, CUSH}[seed%2], StoreSlots: 1 + random.IntN(2)}
		})
		for range 200 {
			n.ask(randomInterest(random))
			n.settle()
			for i := range uint64(8) {
				checkPaths(t, n.routers["A"], packet.Segment(i))
			}
		}
	}
}

// Requests overlap, routers forget everything, and whatever is not a plain
// fetch or its answer may be lost.
func TestNoInterestIsLost(t *testing.T) {
	for strategy := range strategies {
		for seed := range uint64(8) {
			random := rand.New(rand.NewPCG(seed, 1))
			n := newNetwork(t, randomTree(random), all(strategy, 2))
			n.lose = func(_, _ string, frame packet.Frame) bool {
				return frame.Fields.Has(packet.Trail|packet.Returned|packet.Evicted) && random.IntN(5) == 0
			}
			waiting := make(map[string]bool)
			for range 600 {
				at, in := randomInterest(random)
				if r := n.routers[at]; random.IntN(50) == 0 {
					r.store, r.trails = newStore(r.config), newTrails()
				}
				waiting[at+in.Name.String()] = true
				n.ask(at, in)
				for range random.IntN(3) {
					n.step()
				}
				collect(t, n, waiting)
			}
			n.settle()
			if collect(t, n, waiting); len(waiting) > 0 {
				t.Errorf("%s, seed %d: no Data for %v", strategy, seed, waiting)
			}
			for _, r := range n.routers {
				if r.pit.size != 0 || len(r.pit.byName) != 0 {
					t.Errorf("%s, seed %d: %d bytes are left in a PIT", strategy, seed, r.pit.size)
				}
			}
		}
	}
}

func collect(t *testing.T, n *network, waiting map[string]bool) {
	for at, r := range n.routers {
		for _, frame := range r.answers {
			data, err := packet.ParseData(frame.Packet)
			if err != nil {
				t.Fatalf("%s: a user got a Nack: %v", r.config.Strategy, frame.Nack)
			}
			delete(waiting, at+data.Name.String())
		}
		r.answers = nil
	}
}

func aggregators(labels string) func(string) Config {
	return func(label string) Config {
		return Config{Strategy: "ar", CategoryDepth: 1, Aggregator: strings.Contains(labels, label)}
	}
}

// browse asks for new names for a minute. Keys are a router and a category,
// and values the seconds between requests.
func (n *network) browse(intervals map[string]int) {
	for range 60 {
		second := int(n.now / time.Second)
		for key, interval := range intervals {
			if second%interval == 0 {
				n.ask(key[:1], packet.Interest{Name: name(fmt.Sprintf("/%s/%s%d", key[1:], key[:1], second))})
			}
		}
		n.settle()
		n.now = time.Duration(second+1) * time.Second
	}
}

// Figure 5 of the aggregation paper gives the values for a, and b's 7 as the
// largest, which stands in for the face that does not ask for c.
func TestAnAggregatorKeepsTheMostWantedCategory(t *testing.T) {
	n := newNetwork(t, "ABC AD", aggregators("A"))
	n.browse(map[string]int{"Ca": 2, "Da": 1, "Cb": 7, "Db": 3, "Dc": 1})
	want := map[string]CategoryStatus{
		"/a": {Name: "/a", AverageSeconds: 1.5, Aggregated: true},
		"/b": {Name: "/b", AverageSeconds: 5},
		"/c": {Name: "/c", AverageSeconds: 4},
	}
	rows := n.routers["A"].Status().Categories
	for _, row := range rows {
		if row != want[row.Name] || len(rows) != len(want) {
			t.Errorf("got %+v among %d, want %+v", row, len(rows), want[row.Name])
		}
	}
	n.fetch("CC", "/a/new") // from the server, then from the aggregator
	n.want("/a/new", "A")
	n.fetch("C", "/b/new")
	n.want("/b/new", "B C")
}

func TestFigure6AnAggregatorGivesWayToOneAbove(t *testing.T) {
	n := newNetwork(t, "ABC", aggregators("AB"))
	n.browse(map[string]int{"Ca": 1, "Cb": 2, "Cc": 3})
	for uri, holder := range map[string]string{"/a/new": "A", "/b/new": "B", "/c/new": "C"} {
		n.fetch("C", uri)
		n.want(uri, holder)
	}
}

func TestAnAggregatorFollowsAChangeOfTaste(t *testing.T) {
	n := newNetwork(t, "AB", aggregators("A"))
	n.browse(map[string]int{"Ba": 1, "Bb": 3})
	n.browse(map[string]int{"Ba": 10, "Bb": 3})
	n.fetch("B", "/b/new")
	n.want("/b/new", "A")
}

package routing

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"meshcache/ndnshim/packet"
)

var prefix = packet.Component("p")

type message struct {
	from, to int
	advert   []byte
}

// A world is tables that exchange adverts once a round.
type world struct {
	tables []*Table
	linked map[[2]int]bool
	flight []message
	now    time.Duration
	loss   float64
	random *rand.Rand
}

func newWorld(size int, seed uint64) *world {
	w := &world{tables: make([]*Table, size), linked: make(map[[2]int]bool), random: rand.New(rand.NewPCG(seed, 0))}
	for i := range size {
		w.boot(i)
	}
	return w
}

func (w *world) boot(i int) {
	w.tables[i] = New(w.random.Uint64(), func(to string, advert []byte) {
		j, _ := strconv.Atoi(to)
		w.flight = append(w.flight, message{i, j, advert})
	}, func(packet.Name) {})
	w.tables[i].Tick(w.now)
	for j := range w.tables {
		if w.linked[[2]int{i, j}] {
			w.tables[i].AddNeighbour(strconv.Itoa(j))
		}
	}
}

func (w *world) link(i, j int, up bool) {
	if i == j || w.linked[[2]int{i, j}] == up {
		return
	}
	for _, end := range [][2]int{{i, j}, {j, i}} {
		if w.linked[end] = up; up {
			w.tables[end[0]].AddNeighbour(strconv.Itoa(end[1]))
		} else {
			w.tables[end[0]].RemoveNeighbour(strconv.Itoa(end[1]))
		}
	}
}

func (w *world) run(rounds int, gap time.Duration) {
	for range rounds {
		w.now += gap
		for _, table := range w.tables {
			table.Tick(w.now)
		}
		w.random.Shuffle(len(w.flight), func(i, j int) { w.flight[i], w.flight[j] = w.flight[j], w.flight[i] })
		for _, m := range w.flight {
			if w.random.Float64() >= w.loss {
				_ = w.tables[m.to].Receive(strconv.Itoa(m.from), m.advert)
			}
		}
		w.flight = nil
	}
}

// check compares every table with a breadth-first search from node 0.
func (w *world) check(t *testing.T, served bool) {
	t.Helper()
	distance := map[int]int{0: 0}
	for queue := []int{0}; served && len(queue) > 0; queue = queue[1:] {
		for j := range w.tables {
			if _, seen := distance[j]; !seen && w.linked[[2]int{queue[0], j}] {
				distance[j], queue = distance[queue[0]]+1, append(queue, j)
			}
		}
	}
	for i, table := range w.tables {
		hops := table.Hops(prefix)
		if distance[i] == 0 && len(hops) == 0 {
			continue
		}
		if len(hops) != 1 || hops[0].Distance != distance[i] {
			t.Fatalf("node %d has %v, want distance %d", i, hops, distance[i])
		}
		if next, _ := strconv.Atoi(hops[0].Neighbour); distance[next] != distance[i]-1 {
			t.Fatalf("node %d goes through %d, which is no nearer", i, next)
		}
	}
}

func TestAWithdrawalTakesOneRoundAHop(t *testing.T) {
	for how, lose := range map[string]func(*world){
		"withdrawn": func(w *world) { w.tables[0].Withdraw(prefix) },
		"cut off":   func(w *world) { w.link(0, 1, false) },
		"restarted": func(w *world) { w.boot(0) },
	} {
		t.Run(how, func(t *testing.T) {
			w := newWorld(9, 1) // a clique behind node 1, where plain distance vector counts for ever
			w.link(0, 1, true)
			for i := range 64 {
				w.link(1+i/8, 1+i%8, true)
			}
			w.tables[0].Announce(prefix)
			w.run(5, time.Millisecond)
			w.check(t, true)
			lose(w)
			w.run(2, time.Millisecond)
			w.check(t, false)
		})
	}
}

func TestRoutesThroughASilentNeighbourExpire(t *testing.T) {
	w := newWorld(2, 1)
	w.link(0, 1, true)
	w.tables[0].Announce(prefix)
	w.run(60, time.Second)
	w.check(t, true)
	w.loss = 1
	w.run(22, time.Second)
	w.check(t, false)
}

func TestRoutesAreShortestAfterChurnAndLoss(t *testing.T) {
	for seed := range uint64(40) {
		w, served := newWorld(8, seed), false
		w.loss = 0.3
		for range 60 {
			switch i := w.random.IntN(8); w.random.IntN(6) {
			case 0:
				if served = w.random.IntN(3) > 0; served {
					w.tables[0].Announce(prefix)
				} else {
					w.tables[0].Withdraw(prefix)
				}
			case 1:
				w.boot(i)
				served = served && i != 0
			default:
				w.link(i, w.random.IntN(8), w.random.IntN(2) == 0)
			}
			w.run(w.random.IntN(3), 500*time.Millisecond)
		}
		w.loss = 0
		w.run(120, 500*time.Millisecond)
		t.Run(fmt.Sprint(seed), func(t *testing.T) { w.check(t, served) })
	}
}

func TestAFullTableRefusesUntilSomethingGoes(t *testing.T) {
	w := newWorld(2, 1)
	w.link(0, 1, true)
	for i := range maxRoutes {
		w.tables[0].Announce(packet.Segment(uint64(i)))
	}
	w.run(2, time.Millisecond)
	if w.tables[0].Announce(prefix) || w.tables[1].size != maxRoutes {
		t.Fatalf("tables hold %d and %d routes", w.tables[0].size, w.tables[1].size)
	}
	w.tables[0].Withdraw(packet.Segment(0))
	w.run(2, time.Millisecond)
	w.tables[0].Announce(prefix)
	w.run(1, time.Millisecond)
	w.check(t, true)
}

func FuzzAdvert(f *testing.F) {
	f.Add(offer{prefix: prefix, origin: 2, sequence: 2}.append(newAdvert(2)))
	f.Fuzz(func(t *testing.T, advert []byte) {
		table := New(1, func(_ string, sent []byte) {
			if _, _, err := parseAdvert(sent); err != nil || len(sent) > maxAdvertSize {
				t.Fatalf("passed on %x: %v", sent, err)
			}
		}, func(packet.Name) {})
		table.AddNeighbour("a")
		table.AddNeighbour("b")
		_ = table.Receive("a", advert)
		table.Tick(0)
	})
}

//go:build system

package grid

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"meshcache/tests/internal/rig"
)

// A workload is in order of time. Requests do not wait for each other.
type workload []request

type request struct {
	at   time.Duration
	node int
	rig.Content
}

// zipf draws Poisson arrivals at random nodes, for objects of log-normal size.
func zipf(nodes int, seed uint64) (w workload) {
	const (
		requests, duration = 2000, 45 * time.Second
		objects, exponent  = 1000, 0.9
		meanSize, sigma    = 128 << 10, 0.8
	)
	random := rand.New(rand.NewPCG(seed, 0))
	var (
		catalogue [objects]rig.Content
		upTo      [objects]float64
		total     float64
	)
	for i := range catalogue {
		catalogue[i] = rig.Content{Name: fmt.Sprint("o", i), Size: int64(meanSize * math.Exp(sigma*(random.NormFloat64()-sigma/2)))}
		total += math.Pow(float64(i+1), -exponent)
		upTo[i] = total
	}
	var at time.Duration
	for range requests {
		at += time.Duration(random.ExpFloat64() * float64(duration/requests))
		object, _ := slices.BinarySearch(upTo[:], total*random.Float64())
		w = append(w, request{at, random.IntN(nodes), catalogue[object]})
	}
	return w
}

func crowd(nodes int, content rig.Content) (w workload) {
	for node := range nodes {
		w = append(w, request{0, node, content})
	}
	return w
}

func (w workload) uniqueBytes() (bytes int64) {
	seen := map[rig.Content]bool{}
	for _, r := range w {
		if !seen[r.Content] {
			seen[r.Content], bytes = true, bytes+r.Size
		}
	}
	return bytes
}

// csv is the form that the simulator reads.
func (w workload) csv() []byte {
	var b strings.Builder
	b.WriteString("time,node,object,size\n")
	for _, r := range w {
		fmt.Fprintf(&b, "%.6f,%s,%s,%d\n", r.at.Seconds(), name(r.node), r.Name, r.Size)
	}
	return []byte(b.String())
}

type result struct {
	uplink int64           // bytes of bodies that the origin sent
	ratio  float64         // of that to the unique bytes
	times  []time.Duration // of the downloads, in rising order
}

// play checks every byte of every download.
func (g *grid) play(w workload) result {
	clients, before, began := g.clients(), g.origin.Bytes.Load(), time.Now()
	times := make([]time.Duration, len(w))
	var downloads sync.WaitGroup
	for i, r := range w {
		time.Sleep(r.at - time.Since(began))
		downloads.Go(func() {
			if _, err := r.Fetch(clients[r.node], g.base()); err != nil {
				g.t.Errorf("%s: %v", name(r.node), err)
			}
			times[i] = time.Since(began) - r.at
		})
	}
	downloads.Wait()
	slices.Sort(times)
	uplink := g.origin.Bytes.Load() - before
	return result{uplink, float64(uplink) / float64(w.uniqueBytes()), times}
}

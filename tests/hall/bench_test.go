//go:build system

package hall

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

// Each kind of request is made so many times, or for so long.
const (
	rounds    = 61
	trialTime = 80 * time.Second
)

var (
	cable   = rig.Shape{Rate: 5, Delay: time.Millisecond}
	lossy   = rig.Shape{Rate: 5, Delay: time.Millisecond, Loss: 0.03}
	queued  = rig.Shape{Rate: 5, Queue: 300 * time.Millisecond, Full: true}
	bloated = rig.Shape{Rate: 5, Queue: 2 * time.Second, Full: true}
)

// benchmarkLinks are the uplink, and then the mesh's links from the gateway outward.
// With 2 s on each, a file would outlast the visitor's patience.
var benchmarkLinks = map[string][1 + aps]rig.Shape{
	"loss":      {lossy, lossy, lossy, lossy},
	"300ms":     {queued, queued, queued, queued},
	"2s-uplink": {bloated, cable, cable, cable},
	"2s-mesh":   {cable, cable, cable, bloated},
}

const nextDoor = "next-door"

// requestKinds are made at AP 3, each on a new connection.
var requestKinds = map[string]func(round int) (base string, f file){
	"page":     func(n int) (string, file) { return web, cacheable(fmt.Sprint("page", n), 20_000) },
	"file":     func(n int) (string, file) { return web, cacheable(fmt.Sprint("file", n), 300_000) },
	"no-store": func(n int) (string, file) { return web, noStore(fmt.Sprint("own", n), 20_000) },
	"site":     func(n int) (string, file) { return site, cacheable(fmt.Sprint("site", n), 20_000) },
	"hit":      func(int) (string, file) { return web, cacheable("popular", 20_000) },
	nextDoor:   func(n int) (string, file) { return web, cacheable(fmt.Sprint("slides", n), 300_000) },
}

// A trial is one hall of the benchmark.
type trial struct {
	*hall
	visitor  *visitor
	mu       sync.Mutex
	took     map[string][]time.Duration
	upstream rig.Origin // serves what is held next door
}

// BenchmarkBesideDirect plays the same requests in two halls at once for each
// kind of link, and reports the ratios of their medians.
func BenchmarkBesideDirect(b *testing.B) {
	trials := map[string][2]*trial{}
	for name := range benchmarkLinks {
		trials[name] = [2]*trial{newTrial(b, false), newTrial(b, true)}
	}
	var all sync.WaitGroup
	for name, pair := range trials {
		for _, t := range pair {
			for n, link := range append([]*rig.Link{t.Uplink}, t.Mesh...) {
				link.Set(benchmarkLinks[name][n])
			}
			all.Go(t.run)
		}
	}
	all.Wait()
	for _, name := range slices.Sorted(maps.Keys(trials)) {
		direct, ours := trials[name][0], trials[name][1]
		line := name + ":"
		for _, kind := range slices.Sorted(maps.Keys(requestKinds)) {
			with, without := median(ours.took[kind]), median(direct.took[kind])
			line += fmt.Sprintf(" %s %.2f s (n=%d) beside %.2f s (n=%d),", kind, with.Seconds(), len(ours.took[kind]), without.Seconds(), len(direct.took[kind]))
			b.ReportMetric(with.Seconds()/without.Seconds(), name+"/"+kind+"/direct")
		}
		_, f := requestKinds[nextDoor](0)
		b.ReportMetric(100*float64(ours.upstream.Bytes.Load())/float64(int64(len(ours.took[nextDoor]))*f.Size), name+"/"+nextDoor+"/%uplink")
		b.ReportMetric(float64(ours.timesMarkedDown()), name+"/downs")
		b.Log(line)
	}
}

func newTrial(b *testing.B, agents bool) *trial {
	t := &trial{hall: newHall(b, agents, nil), took: map[string][]time.Duration{}}
	t.visitor = t.hall.visitor(ap3)
	t.visitor.get(requestKinds["hit"](0))
	near := t.hall.visitor(ap2)
	for n := range rounds {
		_, f := requestKinds[nextDoor](n)
		t.mux.Handle(f.Path(), &t.upstream)
		near.get(web, f)
	}
	t.upstream.Bytes.Store(0)
	return t
}

// run gives each large kind the links to itself. Otherwise the hall in which those
// go faster would have the longer queues for the rest.
func (t *trial) run() {
	time.Sleep(5 * time.Second)
	t.runTogether("page", "no-store", "site", "hit")
	t.runTogether("file")
	t.runTogether(nextDoor)
}

func (t *trial) runTogether(names ...string) {
	var kinds sync.WaitGroup
	for _, kind := range names {
		request := requestKinds[kind]
		kinds.Go(func() {
			for n, began := 0, time.Now(); n < rounds && time.Since(began) < trialTime; n++ {
				// The visitor has the address already, or lost lookups would decide the medians.
				client := t.visitor.newClient()
				client.Transport.(*http.Transport).DialContext = t.visitor.Transport(t.t, rig.WebAddress).DialContext
				base, f := request(n)
				r := t.visitor.startWith(client, base, f).wait()
				if r.err != nil {
					t.t.Errorf("%s, with agents %t: %v", r.name, t.agents != nil, r.err)
				}
				t.mu.Lock()
				t.took[kind] = append(t.took[kind], r.took)
				t.mu.Unlock()
			}
		})
	}
	kinds.Wait()
}

func median(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}

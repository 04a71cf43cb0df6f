package mesh

import (
	"fmt"
	"runtime"
	"testing"
	"time"
)

func heapInUse() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkControlTraffic runs real nodes in real time, and reports the mean
// bytes that one sends a second. Under load, every node claims and stores five
// objects a second, and evicts as many.
func BenchmarkControlTraffic(b *testing.B) {
	const span, rate = 16 * time.Second, 5
	for _, size := range []int{27, 100} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			c := newCluster(b)
			c.tick = time.Second
			empty, began := heapInUse(), time.Now()
			nodes := c.grow(size, nil)
			b.ReportMetric(time.Since(began).Seconds(), "join-s")
			time.Sleep(span) // for the gossip of joining to die down

			measure := func(unit string, work func(round int)) {
				sent := func() (total float64) {
					for _, n := range nodes {
						total += float64(n.Stats().Control.Sent)
					}
					return total
				}
				before, began := sent(), time.Now()
				for round := range int(span.Seconds()) * rate {
					time.Sleep(time.Until(began.Add(time.Duration(round+1) * time.Second / rate)))
					work(round)
				}
				b.ReportMetric((sent()-before)/float64(size)/time.Since(began).Seconds(), unit)
			}
			measure("idle-B/s", func(int) {})
			b.ReportMetric((heapInUse()-empty)/float64(size*size), "heap-B/member")
			measure("loaded-B/s", func(round int) {
				for i, n := range nodes {
					id := uint64(i<<20 + round)
					n.Claim(b.Context(), object(id))
					n.Add(object(id))
					n.Remove(object(id - rate))
				}
			})
			b.ReportMetric(0, "ns/op")
		})
	}
}

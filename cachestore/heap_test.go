package cachestore

import (
	"fmt"
	"log/slog"
	"runtime"
	"testing"
)

// BenchmarkHeap measures what an object costs in memory when it is only on disk.
func BenchmarkHeap(b *testing.B) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	config, log := Config{Dir: b.TempDir(), DiskSize: 1 << 40, MemorySize: 1 << 20}, slog.New(slog.DiscardHandler)
	stored := 0
	for _, count := range []int{100_000, 1_000_000} {
		filling := &bench{Store: Open(config, log), t: b}
		for ; stored < count; stored++ {
			if filling.put(fmt.Sprint("http://example.com/", stored), []byte("body")); stored%4000 == 0 {
				filling.Sync()
			}
		}
		must(b, filling.Close())
		before := heap()
		s := Open(config, log)
		s.current.Load().background.Wait()
		b.ReportMetric((heap()-before)/float64(s.Stats().Objects), fmt.Sprint(count, "-B/object"))
		runtime.KeepAlive(filling)
		must(b, s.Close())
	}
}

package agent

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// Go lets the heap double between collections. That is too much for a full
// memory index, and too little for an empty one, which would collect all the
// time. The heap gets a fixed headroom instead, or a fifth once it is large.
const (
	heapHeadroom = 5 << 20
	minGCPercent = 20
	maxGCPercent = 200
)

// paceCollector sets that headroom after each collection, until ctx ends. By the
// clock would be too late: on a busy processor, the heap can treble twice in a second.
func paceCollector(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	collected, current := make(chan struct{}, 1), 0
	for {
		metrics.Read(samples)
		live := samples[0].Value.Uint64() + samples[1].Value.Uint64()
		// Setting it stops the world, so small changes are left out.
		if percent := int(min(max(100*heapHeadroom/(live+1), minGCPercent), maxGCPercent)); max(percent-current, current-percent) > current/8 {
			current = percent
			debug.SetGCPercent(percent)
		}
		runtime.AddCleanup(new(*byte), func(c chan struct{}) { c <- struct{}{} }, collected)
		select {
		case <-collected:
		case <-ctx.Done():
			return
		}
	}
}

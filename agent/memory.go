package agent

import (
	"os"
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

func paceCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(samples)
	live := samples[0].Value.Uint64() + samples[1].Value.Uint64()
	debug.SetGCPercent(int(min(max(100*heapHeadroom/(live+1), minGCPercent), maxGCPercent)))
}

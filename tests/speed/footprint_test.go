//go:build system

package speed

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

// BenchmarkMemory has 32 busy connections on a mix that is ten times the memory
// index, and then 2,000 connections, with the index still full.
func BenchmarkMemory(b *testing.B) {
	const mix = `(n % 500 == 0 and "/8M/" .. math.random(40) or n % 4 == 0 and "/24K/" .. math.random(4000) or "/4K/" .. math.random(16000))`
	s := newStand(b)
	for _, server := range s.all() {
		s.run(server, load{32, 15, mix, proxied})
		b.ReportMetric(s.peakMiB(server), server.name+"-32-MiB")
		crowd := s.run(server, load{2000, 8, `"/4K/" .. math.random(500)`, proxied})
		b.ReportMetric(s.peakMiB(server), server.name+"-2000-MiB")
		b.ReportMetric(float64(crowd.worst/time.Millisecond), server.name+"-2000-worst-ms")
	}
}

// BenchmarkHugeFile also measures what is written to disk, then and when idle.
func BenchmarkHugeFile(b *testing.B) {
	s := newStand(b)
	agent, ours := s.meshcache("")
	base, huge := "http://"+s.host.Serve(b, "127.0.0.1:0", new(rig.Origin)), rig.Content{Name: "huge", Size: 4 << 30}
	for _, want := range []string{"stored", "; hit"} {
		if status, err := huge.Fetch(agent.Client(), base); err != nil || !strings.Contains(status, want) {
			b.Fatalf("got %q, %v", status, err)
		}
	}
	b.ReportMetric(s.peakMiB(ours), "peak-MiB")
	time.Sleep(32 * time.Second) // for the counters to be saved
	written := rig.ProcValue(b, ours.pid, "io", "write_bytes")
	b.ReportMetric(float64(written)/float64(huge.Size), "written/stored")
	time.Sleep(35 * time.Second)
	b.ReportMetric(float64(rig.ProcValue(b, ours.pid, "io", "write_bytes")-written), "idle-bytes-written")
}

// BenchmarkNeighbour has both agents on the one core, and the asker stores too.
func BenchmarkNeighbour(b *testing.B) {
	const files, size = 64, 8 << 20
	const mesh = "config mesh\n option key 8f1c0a7be2d94c35a6f07e1b52c8d3946a0be7f1c25d8e3470b9a6c1f2e3d4b5\n list peer 127.0.0.2\n option address "
	s := newStand(b)
	_, holder := s.meshcache(mesh + "127.0.0.2")
	agent, asker := s.meshcache(mesh + "127.0.0.3")
	for i := range files {
		s.get(holder, fmt.Sprint("/8M/", i))
	}
	time.Sleep(4 * time.Second) // for the hints
	began, sending, receiving := time.Now(), s.cpu(holder), s.cpu(asker)
	for i := range files {
		s.get(asker, fmt.Sprint("/8M/", i))
	}
	b.ReportMetric(files*size/1e6/time.Since(began).Seconds(), "MB/s")
	b.ReportMetric(float64(s.cpu(holder)-sending)/(files*size), "holder-ns/B")
	b.ReportMetric(float64(s.cpu(asker)-receiving)/(files*size), "asker-ns/B")
	if got := agent.Status().Requests.Peer; got != files {
		b.Fatalf("%d of %d came from the neighbour", got, files)
	}
}

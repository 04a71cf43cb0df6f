//go:build system

package grid

import (
	"io"
	"strings"
	"syscall"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

// The delay runs from the fault of the only holder until the origin is asked in
// its place.
func BenchmarkFaultyHolder(b *testing.B) {
	const asker, holder, size = 0, 1, 16 << 20
	for _, fault := range []struct {
		name  string
		cause func(*grid)
	}{
		{"killed", func(g *grid) { g.agents[holder].Signal(syscall.SIGKILL) }},
		{"unplugged", func(g *grid) { g.hosts[holder].Sh(g.t, "ip route replace blackhole "+g.address(asker)) }},
		{"frozen", func(g *grid) { g.agents[holder].Signal(syscall.SIGSTOP) }},
		{"slow", func(g *grid) {
			g.hosts[holder].Sh(g.t, "tc qdisc change dev "+name(asker)+" root tbf rate 200kbit burst 4k latency 50ms")
		}},
	} {
		for when, after := range map[string]int64{"before": 0, "during": size / 8} {
			b.Run(fault.name+"/"+when, func(b *testing.B) {
				g := newGrid(b, layout{family: ipv4, rows: 1, columns: 3, link: 100, uplink: 100})
				g.startMesh(debug)
				held := rig.Content{Name: "held", Size: size}
				g.play(workload{{0, holder, held}})
				time.Sleep(2 * time.Second) // for the hint

				delay := make(chan time.Duration, 1)
				fail := func() {
					fault.cause(g)
					go func(began time.Time) {
						for g.origin.Requests.Load() < 2 && b.Context().Err() == nil {
							time.Sleep(time.Millisecond)
						}
						delay <- time.Since(began)
					}(time.Now())
				}
				if after == 0 {
					fail()
				}
				response, err := g.agents[asker].Client().Get(g.base() + held.Path())
				rig.Must(b, err)
				defer response.Body.Close()
				_, err = held.Check(io.LimitReader(response.Body, after), 0)
				if rig.Must(b, err); after > 0 {
					fail()
				}
				rest, err := held.Check(response.Body, after)

				tried := strings.Contains(response.Header.Get("Cache-Status"), "detail=peer") || g.logged("a neighbour was given up")
				if err != nil || after+rest != size || !tried || g.origin.Requests.Load() != 2 {
					b.Fatalf("got %d bytes and %v, with %d origin requests; the holder was tried: %t", after+rest, err, g.origin.Requests.Load(), tried)
				}
				seconds := (<-delay).Seconds()
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(seconds*1000, "delay-ms")
				atMost(b, "the delay in seconds", seconds, 1)
			})
		}
	}
}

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

// The delay is the time of a download whose holder fails, less that of one from
// the origin. Links and uplink are equally fast.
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
				usual := g.play(workload{{2 * time.Second, asker, rig.Content{Name: "cold", Size: size}}}).times[0] // once the hint has come

				if after == 0 {
					fault.cause(g)
				}
				began := time.Now()
				response, err := g.agents[asker].Client().Get(g.base() + held.Path())
				rig.Must(b, err)
				defer response.Body.Close()
				_, err = held.Check(io.LimitReader(response.Body, after), 0)
				if rig.Must(b, err); after > 0 {
					fault.cause(g)
				}
				rest, err := held.Check(response.Body, after)
				delay := time.Since(began) - usual

				tried := strings.Contains(response.Header.Get("Cache-Status"), "detail=peer") || g.logged("a neighbour was given up")
				if err != nil || after+rest != size || !tried || g.origin.Requests.Load() != 3 {
					b.Errorf("got %d bytes and %v, with %d origin requests; the holder was tried: %t", after+rest, err, g.origin.Requests.Load(), tried)
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(delay.Seconds()*1000, "delay-ms")
				atMost(b, "the delay in seconds", delay.Seconds(), 1)
			})
		}
	}
}

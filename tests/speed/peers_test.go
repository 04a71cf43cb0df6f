//go:build system

package speed

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

const rounds = 3

// compare takes turns among the servers, and reports the median round of each.
// In the path, ROUND stands for a word that is new each time, and SERVER for the
// server's name.
func (s *stand) compare(servers []server, l load) { s.compareAs("", servers, l) }

func (s *stand) compareAs(prefix string, servers []server, l load) {
	results := make([][]result, len(servers))
	for round := range rounds {
		for i, server := range servers {
			each := l
			each.path = strings.NewReplacer("ROUND", fmt.Sprint(round), "SERVER", server.name).Replace(l.path)
			results[i] = append(results[i], s.run(server, each))
			s.host.Sh(s.b, "sync")
		}
	}
	var ours float64
	for i, server := range servers {
		slices.SortFunc(results[i], func(a, b result) int { return cmp.Compare(a.rate(), b.rate()) })
		r := results[i][rounds/2]
		s.b.ReportMetric(r.rate(), prefix+server.name+"-req/s")
		s.b.ReportMetric(float64(r.cpu/time.Microsecond)/float64(r.requests), prefix+server.name+"-cpu-µs/req")
		if ours = cmp.Or(ours, r.rate()); i > 0 {
			s.b.ReportMetric(ours/r.rate(), prefix+"x-"+server.name)
		}
	}
}

func hits(b *testing.B, path string, connections int) {
	s := newStand(b)
	servers := s.all()
	for _, server := range servers {
		s.get(server, path)
		s.get(server, path)
	}
	// With the file gone from the origin, anything but a hit fails the run.
	s.host.Sh(b, "sleep 1; rm "+s.dir+"/4K "+s.dir+"/8M")
	s.compare(servers, load{connections, 3, fmt.Sprintf("%q", path), proxied})
}

func BenchmarkSmallHits(b *testing.B) { hits(b, "/4K/hot", 32) }
func BenchmarkLargeHits(b *testing.B) { hits(b, "/8M/hot", 4) }

func BenchmarkMisses(b *testing.B) {
	s := newStand(b)
	agent, ours := s.meshcache("")
	s.compare([]server{ours, s.squid(), s.nginx()}, load{32, 3, `"/4K/ROUND-" .. n`, proxied})
	// A store that falls behind passes responses on, which is quicker.
	requests := agent.Status().Requests
	b.ReportMetric(100*float64(requests.Miss)/float64(requests.Miss+requests.Pass), "meshcache-%stored")
}

func BenchmarkUncacheable(b *testing.B) {
	s := newStand(b)
	s.compare(s.all(), load{32, 3, `"/private/4K"`, proxied})
}

// BenchmarkAddedDelay uses one connection and a body of 100 bytes, so that the
// whole response is as good as its first byte.
func BenchmarkAddedDelay(b *testing.B) {
	s := newStand(b)
	servers := s.all()
	for name, path := range map[string]string{"miss": `"/100/" .. n`, "pass": `"/private/100"`} {
		direct := s.run(server{"the origin", originAddress, servers[0].pid}, load{1, 2, path, proxied}).median
		for _, server := range servers {
			b.ReportMetric(float64((s.run(server, load{1, 2, path, proxied}).median-direct)/time.Microsecond), server.name+"-"+name+"-µs")
		}
	}
}

//go:build system

package speed

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

// BenchmarkManyObjects has one agent for each size of store, so that they can
// take turns. It measures hits on a hot set that fits in memory, and on one that
// is every object. cachestore's BenchmarkHeap has the memory.
func BenchmarkManyObjects(b *testing.B) {
	s := newStand(b)
	var servers []server
	for _, count := range []int64{1_000_000, 100_000} {
		agent, _ := s.meshcache("")
		s.fill(agent, count)
		agent.Stop(syscall.SIGTERM)
		began := time.Now()
		agent.Start()
		ours := server{fmt.Sprint(count), agent.Proxy, agent.PID()}
		if status := s.get(ours, "/100/7"); !strings.Contains(status, "; hit") {
			b.Fatalf("after a restart: %q", status)
		}
		b.ReportMetric(float64(time.Since(began)/time.Millisecond), ours.name+"-start-ms")
		rig.Eventually(b, "all is ranked", func() bool { return int64(agent.Status().Store.Objects) == count })
		b.ReportMetric(float64(time.Since(began)/time.Millisecond), ours.name+"-ranked-ms")
		s.awaitIdle(ours)
		servers = append(servers, ours)
	}
	s.host.Sh(b, "sync; rm "+s.dir+"/100") // so that anything but a hit fails the run
	for name, path := range map[string]string{
		"hot-": `"/100/" .. math.random(5000) * (SERVER / 5000)`,
		"any-": `"/100/" .. math.random(SERVER)`,
	} {
		s.compareAs(name, servers, load{32, 5, path, proxied})
	}
}

// fill stores the objects from 1 to count. It asks again for any that was passed
// on because the store had fallen behind.
func (s *stand) fill(agent *rig.Agent, count int64) {
	var next atomic.Int64
	var visitors sync.WaitGroup
	for range 32 {
		client := agent.Client()
		visitors.Go(func() {
			for n := next.Add(1); n <= count && !s.b.Failed(); {
				if s.stored(client, fmt.Sprint("/100/", n)) {
					n = next.Add(1)
				} else {
					time.Sleep(100 * time.Millisecond)
				}
			}
		})
	}
	if visitors.Wait(); s.b.Failed() {
		s.b.FailNow()
	}
}

func (s *stand) stored(client *http.Client, path string) bool {
	response, err := client.Get(origin + path)
	if err != nil {
		s.b.Error(err)
		return false
	}
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, response.Body) // the hits are checked later
	return strings.Contains(response.Header.Get("Cache-Status"), "; stored")
}

// awaitIdle waits for the sweep that follows a start.
func (s *stand) awaitIdle(of server) {
	for before := -time.Hour; s.cpu(of)-before > 50*time.Millisecond; {
		before = s.cpu(of)
		time.Sleep(time.Second)
	}
}

//go:build system

package speed

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"meshcache/tests/internal/rig"
)

// A load is what wrk sends.
type load struct {
	connections, seconds int
	// path is a Lua expression, in which n counts requests. If it is a plain
	// string, no Lua runs for each request.
	path string
	way  way
}

// A way is how requests reach a server.
type way int

const (
	proxied way = iota
	overTLS
	overHTTP2
	eachAnew // over TLS, with a full handshake
)

type result struct {
	requests, bytes, failures int64
	elapsed, cpu              time.Duration
	median, worst             time.Duration
}

func (r result) rate() float64 { return float64(r.requests) / r.elapsed.Seconds() }

const report = `
function done(summary, latency)
	local e = summary.errors
	print(string.format("result %d %d %d %d %d %d", summary.requests, summary.bytes,
		e.connect + e.read + e.write + e.status + e.timeout, summary.duration * 1000, latency:percentile(50) * 1000, latency.max * 1000))
end`

func (s *stand) run(on server, l load) (r result) {
	if l.way != proxied {
		return s.runSecure(on, l)
	}
	s.runs++
	script := fmt.Sprintf("wrk.headers.Host = %q\n", originAddress)
	if strings.Contains(l.path, "..") {
		script += fmt.Sprintf("math.randomseed(%d); local n = 0; function request() n = n + 1; return wrk.format(nil, %q .. %s) end", s.runs, origin, l.path)
	} else {
		script += fmt.Sprintf("wrk.path = %q .. %s", origin, l.path)
	}
	path := filepath.Join(s.dir, "load.lua")
	rig.Must(s.b, os.WriteFile(path, []byte(script+report), 0o644))
	before := s.cpu(on)
	output := s.host.Sh(s.b, fmt.Sprintf("ulimit -n 16384; taskset -c %s wrk -t1 -c%d -d%d --timeout 10 -s %s http://%s", loadCore, l.connections, l.seconds, path, on.address))
	_, line, _ := strings.Cut(output, "result ")
	if _, err := fmt.Sscan(line, &r.requests, &r.bytes, &r.failures, &r.elapsed, &r.median, &r.worst); err != nil || r.failures > 0 || r.requests == 0 {
		s.b.Fatalf("%s: %v\n%s", on.name, err, output)
	}
	r.cpu = s.cpu(on) - before
	return r
}

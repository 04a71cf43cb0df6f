//go:build system

// Package speed holds the benchmarks of one AP. Servers run on one core, and the
// origin and the load on the other, all on the loopback of one namespace.
package speed

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

const (
	serverCore, loadCore = "0", "1"

	originAddress = "127.0.0.1:8000"
	origin        = "http://" + originAddress
)

// A server is a cache under test.
type server struct {
	name, address string
	pid           int
}

type stand struct {
	b    *testing.B
	host *rig.Host
	dir  string
	runs int // seeds each load
}

const nginxCommon = `daemon off; master_process off; pid %[1]s/%[2]s.pid; error_log stderr error; worker_rlimit_nofile 20000;
events { worker_connections 8192; }
http {
	access_log off; sendfile on; tcp_nopush on; keepalive_requests 100000000;
	client_body_temp_path %[1]s/t; proxy_temp_path %[1]s/t; fastcgi_temp_path %[1]s/t; uwsgi_temp_path %[1]s/t; scgi_temp_path %[1]s/t;
`

// newStand starts an origin that serves /SIZE/anything, and /private/SIZE.
func newStand(b *testing.B) *stand {
	dir, err := os.MkdirTemp("", "speed") // Squid's user must get in
	rig.Must(b, err)
	b.Cleanup(func() { _ = os.RemoveAll(dir) })
	rig.Must(b, os.Chmod(dir, 0o777))
	s := &stand{b: b, host: rig.NewHost(b, "speed"), dir: dir}
	s.host.Sh(b, "cd "+dir+"; for size in 100 4K 24K 8M; do head -c $size /dev/urandom >$size; done")
	s.start("origin", originAddress, loadCore, fmt.Sprintf(nginxCommon+`server { listen %[3]s backlog=4096; root %[1]s;
		location ~ ^/private/(\w+) { add_header Cache-Control no-store; try_files /$1 =404; }
		location ~ ^/(\w+)/ { add_header Cache-Control max-age=86400; try_files /$1 =404; } } }`, dir, "origin", originAddress), "nginx", "-c")
	return s
}

func (s *stand) start(name, address, core, config string, command ...string) server {
	path := filepath.Join(s.dir, name+".conf")
	rig.Must(s.b, os.WriteFile(path, []byte(config), 0o644))
	cmd := s.host.Command("taskset", append(append([]string{"-c", core}, command...), path)...)
	cmd.Stderr, cmd.SysProcAttr.Setpgid = os.Stderr, true
	rig.Must(s.b, cmd.Start())
	s.b.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
	})
	rig.Eventually(s.b, name+" listens", func() bool {
		conn, err := s.host.Dial(s.b.Context(), "tcp", address)
		return err == nil && conn.Close() == nil
	})
	return server{name, address, cmd.Process.Pid}
}

func (s *stand) nginx() server {
	const address = "127.0.0.1:8001"
	return s.start("nginx", address, serverCore, fmt.Sprintf(nginxCommon+`
		open_file_cache max=10000;
		proxy_cache_path %[1]s/nginx levels=1:2 keys_zone=z:64m max_size=8g inactive=1d use_temp_path=off;
		upstream origin { server %[3]s; keepalive 64; keepalive_requests 100000000; }
		server { listen %[4]s backlog=4096; location / {
			proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_cache z; proxy_buffers 16 64k; } } }`,
		s.dir, "nginx", originAddress, address), "nginx", "-c")
}

func (s *stand) squid() server {
	const address = "127.0.0.1:8002"
	config := fmt.Sprintf(`http_port %[2]s
		http_access allow all
		visible_hostname squid
		cache_mem 16 MB
		maximum_object_size 64 MB
		cache_dir aufs %[1]s/squid 8000 16 256
		read_ahead_gap 256 KB
		max_filedescriptors 16384
		access_log none
		cache_log /dev/null
		pid_filename none
		pinger_enable off
		client_db off
		netdb_filename none
		`, s.dir, address)
	return s.start("squid", address, serverCore, config, "sh", "-ec", `squid -N -z -f "$0" 2>/dev/null; exec squid -N -f "$0"`)
}

func (s *stand) meshcache(config string) (*rig.Agent, server) {
	agent := rig.NewAgent(s.b, s.host, "option disk_size 16G\n option memory_size 16M\n"+config)
	agent.Core = serverCore
	agent.Start()
	return agent, server{"meshcache", agent.Proxy, agent.PID()}
}

func (s *stand) all() []server {
	_, ours := s.meshcache("")
	return []server{ours, s.squid(), s.nginx()}
}

func (s *stand) get(through server, path string) (cacheStatus string) {
	transport := s.host.Transport(s.b, "")
	defer transport.CloseIdleConnections()
	transport.Proxy = http.ProxyURL(&url.URL{Host: through.address})
	response, err := (&http.Client{Transport: transport}).Get(origin + path)
	rig.Must(s.b, err)
	defer response.Body.Close()
	if _, err = io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusOK {
		s.b.Fatalf("%s %s: %s, %v", through.name, path, response.Status, err)
	}
	return response.Header.Get("Cache-Status")
}

// cpu returns the processor time that a server has used.
func (s *stand) cpu(of server) time.Duration {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", of.pid))
	rig.Must(s.b, err)
	_, after, _ := strings.Cut(string(stat), ") ")
	user, _ := strconv.Atoi(strings.Fields(after)[11])
	system, _ := strconv.Atoi(strings.Fields(after)[12])
	return time.Duration(user+system) * 10 * time.Millisecond
}

func (s *stand) peakMiB(of server) float64 {
	return float64(rig.ProcValue(s.b, of.pid, "status", "VmHWM")) / 1024
}

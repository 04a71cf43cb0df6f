//go:build system

package speed

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

const siteHost = "app.expo.example"

// sites starts meshcache and nginx with one ECDSA certificate, in front of the origin.
func (s *stand) sites() []server {
	const ours, theirs = "127.0.0.1:8443", "127.0.0.1:8444"
	c := rig.Issue(s.b, nil, siteHost, time.Hour, siteHost)
	s.host.SetHosts(s.b, "127.0.0.1 "+siteHost)
	agent, _ := s.meshcache(fmt.Sprintf("option tls_listen %s\nconfig site expo\n list host %s\n option origin %s\n option cert %s\n option key %s",
		ours, siteHost, origin, c.CertPath, c.KeyPath))
	return []server{{"meshcache", ours, agent.PID()}, s.start("nginx", theirs, serverCore, fmt.Sprintf(nginxCommon+`
		open_file_cache max=10000;
		proxy_cache_path %[1]s/nginx levels=1:2 keys_zone=z:64m max_size=8g inactive=1d use_temp_path=off;
		server { listen %[4]s ssl http2 backlog=4096; ssl_certificate %[5]s; ssl_certificate_key %[6]s;
			ssl_protocols TLSv1.3; ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;
			location / { proxy_pass http://%[3]s; proxy_cache z; proxy_cache_key $uri; proxy_buffers 16 64k; } } }`,
		s.dir, "nginx", originAddress, theirs, c.CertPath, c.KeyPath), "nginx", "-c")}
}

var h2loadSummary = regexp.MustCompile(`(\d+) succeeded, 0 failed, 0 errored, 0 timeout\nstatus codes: \d+ 2xx, 0 3xx, 0 4xx, 0 5xx`)

func (s *stand) runSecure(on server, l load) (r result) {
	before := s.cpu(on)
	r.elapsed = time.Duration(l.seconds) * time.Second
	if l.way == eachAnew {
		r.requests = s.shakeHands(on, l)
	} else {
		protocol := map[way]string{overTLS: "--h1", overHTTP2: "-m " + strconv.Itoa(min(l.connections, 32)/4)}[l.way]
		if l.way == overHTTP2 {
			l.connections = 4
		}
		output := s.host.Sh(s.b, fmt.Sprintf("taskset -c %s h2load %s -c%d -D%d --connect-to %s https://%s%s",
			loadCore, protocol, l.connections, l.seconds, on.address, siteHost, l.path))
		match := h2loadSummary.FindStringSubmatch(output)
		if match == nil {
			s.b.Fatalf("%s:\n%s", on.name, output)
		}
		r.requests, _ = strconv.ParseInt(match[1], 10, 64)
	}
	r.cpu = s.cpu(on) - before
	if l.way == eachAnew {
		r.elapsed = r.cpu // the client works harder than the server, so the rate is by the server's own time
	}
	return r
}

// client offers only X25519, since this nginx has no post-quantum exchange.
func (s *stand) client() *http.Client {
	transport := s.host.Transport(s.b, "127.0.0.1")
	transport.DisableKeepAlives = true
	transport.TLSClientConfig = &tls.Config{InsecureSkipVerify: true, CurvePreferences: []tls.CurveID{tls.X25519}}
	return &http.Client{Transport: transport}
}

func (s *stand) getSecure(client *http.Client, on server, path string) bool {
	response, err := client.Get("https://" + siteHost + on.address[len("127.0.0.1"):] + path)
	if err == nil {
		defer response.Body.Close()
		_, err = io.Copy(io.Discard, response.Body)
	}
	if err != nil || response.StatusCode != http.StatusOK {
		s.b.Errorf("%s %s: %v, %v", on.name, path, response, err)
		return false
	}
	return true
}

func (s *stand) shakeHands(on server, l load) int64 {
	var (
		done    atomic.Int64
		clients sync.WaitGroup
	)
	client, until := s.client(), time.Now().Add(time.Duration(l.seconds)*time.Second)
	for range l.connections {
		clients.Go(func() {
			for time.Now().Before(until) && s.getSecure(client, on, l.path) {
				done.Add(1)
			}
		})
	}
	clients.Wait()
	return done.Load()
}

func secureHits(b *testing.B, l load) {
	s := newStand(b)
	servers := s.sites()
	for _, server := range servers {
		s.getSecure(s.client(), server, l.path)
		s.getSecure(s.client(), server, l.path)
	}
	// With the files gone from the origin, anything but a hit fails the run.
	s.host.Sh(b, "sleep 1; cd "+s.dir+"; rm 100 4K 8M")
	s.compare(servers, l)
}

func BenchmarkSmallHitsOverTLS(b *testing.B)   { secureHits(b, load{32, 3, "/4K/hot", overTLS}) }
func BenchmarkSmallHitsOverHTTP2(b *testing.B) { secureHits(b, load{32, 3, "/4K/hot", overHTTP2}) }
func BenchmarkLargeHitsOverHTTP2(b *testing.B) { secureHits(b, load{4, 3, "/8M/hot", overHTTP2}) }
func BenchmarkHandshakes(b *testing.B)         { secureHits(b, load{8, 3, "/100/hot", eachAnew}) }

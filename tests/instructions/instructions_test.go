//go:build system

// Package instructions counts what a router's processor executes for each kind
// of work, by running the packaged binary under qemu-user. Unlike times, counts
// hardly depend on the machine, so the tests hold them to limits.
package instructions

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"flag"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

var (
	arch         = flag.String("arch", "mips_24kc", "the package to measure")
	given        = flag.String("binary", "", "a binary of that architecture to measure in its place")
	profileLines = flag.Int("profile", 0, "list this many of the functions that cost the most")

	machine   *rig.Host
	emulators = map[string][]string{
		"mips_24kc":                {"qemu-mips", "-cpu", "24Kc"},
		"mipsel_24kc":              {"qemu-mipsel", "-cpu", "24Kc"},
		"arm_cortex-a7_neon-vfpv4": {"qemu-arm", "-cpu", "cortex-a7"},
	}
)

const (
	small, large = 4 << 10, 2 << 20
	rounds       = 5

	siteHost, siteAddress = "app.expo.example", "127.0.0.1:3443"
	originAddress         = "127.0.0.1:80"
	web                   = "http://" + originAddress
	meshConfig            = "config mesh\noption key 8f1c0a7be2d94c35a6f07e1b52c8d394\nlist peer 127.0.0.2\nlist peer 127.0.0.3\noption address "
)

// A stand is the emulated agent, and a native one as its neighbour.
type stand struct {
	t                *testing.T
	counter          *counter
	host             *rig.Host
	agent, neighbour *rig.Agent
	authority        *rig.Credential
	fetched          sync.Map // the paths that the origin has been asked for
	serial           int
}

var workDir = filepath.Join(rig.Root(), ".cache", "instructions")

func cross(args ...string) ([]byte, error) {
	cmd := machine.Command("go", append([]string{"run", "./cross"}, args...)...)
	cmd.Dir = rig.Root()
	return cmd.CombinedOutput()
}

var buildPackage = sync.OnceValues(func() ([]byte, error) { return cross("-version", "1.2.3", "-arch", *arch, "-out", workDir) })

func packagedBinary(t *testing.T) string {
	if *given != "" {
		return *given
	}
	if said, err := buildPackage(); err != nil {
		t.Fatalf("%v\n%s", err, said)
	}
	return filepath.Join(workDir, *arch, "meshcache")
}

func newStand(t *testing.T, config string) *stand {
	s := &stand{t: t, counter: newCounter(t, packagedBinary(t)), host: rig.NewHost(t, "count"), authority: rig.Issue(t, nil, "authority", time.Hour)}
	s.host.Serve(t, originAddress, s)
	site := rig.Issue(t, s.authority, siteHost, 90*24*time.Hour, siteHost)
	s.agent = rig.NewAgent(t, s.host, fmt.Sprintf("option tls_listen %s\nconfig site expo\nlist host %s\noption origin %s\noption cert %s\noption key %s\n%s",
		siteAddress, siteHost, web, site.CertPath, site.KeyPath, config))
	s.agent.Program = s.counter.command
	// One core, as on the router. Signals that preempt come by the clock.
	s.agent.Env = []string{"GOMAXPROCS=1", "GODEBUG=asyncpreemptoff=1"}
	s.agent.Start()
	return s
}

// ServeHTTP answers once for what is held next door, so that the slowness of the
// emulator cannot make the origin the better source.
func (s *stand) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if _, again := s.fetched.LoadOrStore(r.URL.Path, true); again && strings.Contains(r.URL.Path, "next-door") {
		<-r.Context().Done()
		return
	}
	new(rig.Origin).ServeHTTP(w, r)
}

// secureClient speaks TLS 1.3 with X25519MLKEM768, as browsers do.
func (s *stand) secureClient(http2 bool) *http.Client {
	transport := s.host.Transport(s.t, "127.0.0.1")
	transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool(), CurvePreferences: []tls.CurveID{tls.X25519MLKEM768}}
	transport.TLSClientConfig.RootCAs.AddCert(s.authority.Leaf)
	transport.ForceAttemptHTTP2 = http2
	return &http.Client{Transport: transport}
}

func (s *stand) fresh(kind string, size int64) rig.Content {
	s.serial++
	return rig.Content{Name: fmt.Sprint(kind, s.serial), Size: size}
}

func (s *stand) fetch(client *http.Client, base string, c rig.Content, outcome string) {
	s.t.Helper()
	if status, err := c.Fetch(client, base); err != nil || !strings.Contains(status, outcome) {
		s.t.Fatalf("%s: want %q, got %q, %v", c.Name, outcome, status, err)
	}
}

// hold wants the instructions of work, for each of its units, within a limit. It
// takes the cheapest round, which leaves out what comes by the clock.
func (s *stand) hold(what string, limit float64, units int, work func()) {
	s.t.Helper()
	var all [rounds]profile
	for i := range all {
		s.counter.take()
		work()
		time.Sleep(10 * time.Millisecond) // for what follows the last byte
		all[i] = s.counter.take()
	}
	slices.SortFunc(all[:], func(a, b profile) int { return cmp.Compare(a.total(), b.total()) })
	each := func(i int) float64 { return float64(all[i].total()) / float64(units) }
	s.t.Logf("%s: %.1f (the dearest round %.1f)%s", what, each(0), each(rounds-1), all[0].top(*profileLines))
	if each(0) > limit || each(0) == 0 {
		s.t.Errorf("%s: the limit is %.1f", what, limit)
	}
}

// holdHits measures small hits by the request, and large ones by the byte.
func (s *stand) holdHits(what string, client *http.Client, base string, byRequest, byByte float64) {
	s.t.Helper()
	const requests = 10
	page, film := s.fresh("page", small), s.fresh("film", large)
	s.fetch(client, base, page, "fwd=")
	s.fetch(client, base, film, "fwd=")
	s.hold(what+", by request", byRequest, requests, func() {
		for range requests {
			s.fetch(client, base, page, "; hit")
		}
	})
	s.hold(what+", by byte", byByte, large, func() { s.fetch(client, base, film, "; hit") })
}

func TestVisitors(t *testing.T) {
	t.Parallel()
	s := newStand(t, "")
	plain, site := s.agent.Client(), "https://"+net.JoinHostPort(siteHost, "3443")
	s.holdHits("a plain hit", plain, web, 350e3, 1)
	s.holdHits("an HTTPS hit", s.secureClient(false), site, 750e3, 40)
	s.holdHits("an HTTP/2 hit", s.secureClient(true), site, 1100e3, 50)

	const requests = 5
	s.hold("a miss, by request", 800e3, requests, func() {
		for range requests {
			s.fetch(plain, web, s.fresh("miss", small), "stored")
		}
	})
	s.hold("a miss, by byte", 13, large, func() { s.fetch(plain, web, s.fresh("miss", large), "stored") })

	newcomer, icon := s.secureClient(false), s.fresh("icon", 1)
	s.fetch(newcomer, site, icon, "fwd=")
	s.hold("a full handshake and its first hit", 14e6, 1, func() {
		newcomer.CloseIdleConnections()
		s.fetch(newcomer, site, icon, "; hit")
	})
}

func TestNeighbours(t *testing.T) {
	t.Parallel()
	s := newStand(t, meshConfig+"127.0.0.2")
	s.neighbour = rig.StartAgent(t, s.host, meshConfig+"127.0.0.3")
	rig.Eventually(t, "they meet", func() bool { return len(s.neighbour.Status().Mesh.Members) == 2 })
	s.holdTransfers("sending to a neighbour", s.agent, s.neighbour, 750e3, 45)
	s.holdTransfers("fetching from a neighbour", s.neighbour, s.agent, 900e3, 50)
}

func (s *stand) holdTransfers(what string, holder, asker *rig.Agent, byRequest, byByte float64) {
	s.t.Helper()
	const requests, size = 5, large / 2
	var held []rig.Content
	for range 1 + rounds*requests {
		held = append(held, s.fresh("next-door", small))
	}
	for range rounds {
		held = append(held, s.fresh("next-door", size))
	}
	filler, visitor := holder.Client(), asker.Client()
	for _, c := range held {
		s.fetch(filler, web, c, "stored")
	}
	rig.Eventually(s.t, "the hints arrive", func() bool {
		var status struct{ Mesh struct{ Hints int } }
		asker.GetJSON("/api/v1/status", &status)
		return status.Mesh.Hints >= holder.Status().Store.Objects
	})
	transfer := func(n int) {
		for _, c := range held[:n] {
			s.fetch(visitor, web, c, "detail=peer")
		}
		held = held[n:]
	}
	transfer(1) // which opens the stream
	s.hold(what+", by request", byRequest, requests, func() { transfer(requests) })
	s.hold(what+", by byte", byByte, size, func() { transfer(1) })
}

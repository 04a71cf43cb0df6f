//go:build system

// Package crowd holds a small AP to its memory under more visitors than it can serve.
package crowd

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

const (
	siteHost  = "app.expo.example"
	addresses = 100
	// Together these are 4,000 visitors.
	plainVisitors, http2Conns, streams = 2400, 100, 16
	// window is far less than the file, so that each visitor holds the sender up.
	window = 8 << 10
)

var file = rig.Content{Name: "plan", Size: 96 << 10}

type hall struct {
	t      *testing.T
	ap     *rig.AP
	agent  *rig.Agent
	trusts *x509.CertPool
}

func newHall(t *testing.T) *hall {
	venue, site := rig.NewVenue(t), rig.Issue(t, nil, siteHost, time.Hour, siteHost)
	secure := &http.Server{Handler: new(rig.Origin), ErrorLog: log.New(io.Discard, "", 0), TLSConfig: &tls.Config{Certificates: []tls.Certificate{site.Certificate}}}
	l := venue.Web.Listen(t, ":443")
	go func() { _ = secure.ServeTLS(l, "", "") }()
	t.Cleanup(func() { _ = secure.Close() })
	venue.Web.Serve(t, ":80", new(rig.Origin))

	h := &hall{t: t, ap: venue.AddBridgedAP(), trusts: x509.NewCertPool()}
	h.trusts.AddCert(site.Leaf)
	h.ap.SetHosts(t, rig.WebAddress+" "+siteHost+" "+rig.WebName)
	h.ap.Visitor.Sh(t, fmt.Sprintf("for i in $(seq %d); do echo addr add 10.0.9.$i/16 dev eth0; done | ip -batch -", addresses))
	h.agent = rig.NewAgent(t, h.ap.Host, fmt.Sprintf("config intercept\n list interface ap0\nconfig site expo\n list host %s\n option cert %s\n option key %s",
		siteHost, site.CertPath, site.KeyPath))
	// The init script tells the agent of half the RAM in this way.
	h.agent.Arch, h.agent.Env = "386", []string{"GOMEMLIMIT=64MiB", "SSL_CERT_FILE=" + site.CertPath}
	h.agent.Start()
	rig.Eventually(t, "the site is diverted", func() bool { return len(h.agent.Status().Intercept.SiteAddresses) > 0 })
	return h
}

// device returns a client with one connection, from one of the addresses.
func (h *hall) device(n int) *http.Client {
	dialer := &net.Dialer{
		LocalAddr: &net.TCPAddr{IP: net.IPv4(10, 0, 9, byte(1+n%addresses))},
		Control: func(_, _ string, raw syscall.RawConn) error {
			return raw.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF, window) })
		},
	}
	transport := &http.Transport{
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			_, port, _ := net.SplitHostPort(address)
			return h.ap.Visitor.DialWith(ctx, dialer, network, net.JoinHostPort(rig.WebAddress, port))
		},
		TLSClientConfig: &tls.Config{RootCAs: h.trusts}, ForceAttemptHTTP2: true, MaxConnsPerHost: 1,
		HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: window},
	}
	h.t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport, Timeout: 3 * time.Minute}
}

func TestFourThousandSlowVisitorsFitASmallAP(t *testing.T) {
	h := newHall(t)
	const plain, site = "http://" + rig.WebName, "https://" + siteHost
	for _, base := range []string{plain, site} {
		_, err := file.Fetch(h.device(0), base)
		rig.Must(t, err)
	}

	var (
		begun, cached, cachedHTTP2, failed atomic.Int32
		visitors                           sync.WaitGroup
	)
	readOn := make(chan struct{})
	visit := func(device *http.Client, base string) {
		visitors.Go(func() {
			response, err := device.Get(base + file.Path())
			begun.Add(1)
			var n int64
			if err == nil {
				defer response.Body.Close()
				if strings.Contains(response.Header.Get("Cache-Status"), "hit") {
					cached.Add(1)
					cachedHTTP2.Add(int32(response.ProtoMajor / 2))
				}
				<-readOn
				n, err = file.Check(response.Body, 0)
			}
			if (err != nil || n != file.Size) && failed.Add(1) <= 5 {
				t.Errorf("%s: got %d bytes and %v", base, n, err)
			}
		})
	}
	for n := range http2Conns {
		device := h.device(n)
		for range streams {
			visit(device, site)
		}
		for i := range plainVisitors / http2Conns {
			visit(h.device(n+i), plain)
		}
		time.Sleep(20 * time.Millisecond)
	}
	// Streams past the limit wait for others to end, so a few may not have begun.
	const all = plainVisitors + http2Conns*streams
	rig.Eventually(t, "nearly all have their heads", func() bool { return begun.Load() >= all*9/10 })
	time.Sleep(time.Second)
	close(readOn)
	visitors.Wait()

	peak := rig.ProcValue(t, h.agent.PID(), "status", "VmHWM") >> 10
	t.Logf("the peak was %d MiB; %d came from the cache, %d of them over HTTP/2, and %d failed", peak, cached.Load(), cachedHTTP2.Load(), failed.Load())
	if peak >= 64 || cached.Load() < 256 || cachedHTTP2.Load() == 0 {
		t.Error("want under 64 MiB, with hundreds served from the cache, over both protocols")
	}
}

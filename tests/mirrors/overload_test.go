//go:build system

package mirrors

import (
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

// No server is at a mirror's address or a beacon's, so there is no way around the cache.
func TestAFullAPStillServesMirrorsAndBeacons(t *testing.T) {
	t.Parallel()
	const beacon, steam, mirror = "10.255.255.254", "cache1.steamcontent.com", "npm" + eventDomain
	v := newVenue(t, 1, strings.Join([]string{
		beacon + " lancache.steamcontent.com", mirrorAddress + " " + mirror, rig.WebAddress + " " + steam + " " + registryHost,
	}, "\n"))
	s, authority := newShelf(), rig.Issue(t, nil, "authority", time.Hour)
	s.addNPM("package", noise(1000))
	serveTLS(t, v.Web, rig.Issue(t, authority, "web", time.Hour, registryHost), s)
	release := make(chan struct{})
	v.Web.Serve(t, ":80", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/held" {
			_ = http.NewResponseController(w).Flush()
			<-release
		}
	}))
	v.start("list preset steam\n list allow_origin "+beacon,
		mirrorSection(mirror, "npm", registryURL+"/npm", rig.Issue(t, authority, "event", time.Hour, mirror)),
		"SSL_CERT_FILE="+authority.CertPath, "GOMEMLIMIT=16MiB")
	visitor := v.aps[0].Visitor

	free := sync.OnceFunc(func() { close(release) })
	defer free()
	for n := 0; !strings.Contains(v.agents[0].Status().Intercept.Problem, "as many connections"); n++ {
		conn, err := visitor.Dial(t.Context(), "tcp", net.JoinHostPort(rig.WebAddress, "80"))
		rig.Must(t, err)
		defer conn.Close()
		_, _ = io.WriteString(conn, "POST /held HTTP/1.1\r\nHost: "+steam+"\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
		if _, err := conn.Read(make([]byte, 1)); err != nil || n == 250 {
			t.Fatalf("the AP is not full after %d connections: %v", n, err)
		}
		go func() { _, _ = io.Copy(io.Discard, conn); _ = conn.Close() }()
	}

	// The first of these find room, and stay. The others must wait for it.
	var room sync.WaitGroup
	for range 8 {
		for url, client := range map[string]*http.Client{
			"https://" + mirror + "/package":          trusting(t, visitor, mirrorAddress, authority),
			"http://" + steam + "/depot/7/chunk/0a1b": {Transport: visitor.Transport(t, beacon)},
		} {
			client.Timeout = time.Minute
			room.Go(func() {
				response, err := client.Get(url)
				if err != nil {
					t.Error(err)
					return
				}
				defer response.Body.Close()
				if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusOK {
					t.Errorf("%s: %s, %v", url, response.Status, err)
				}
			})
		}
	}
	room.Wait()
	if problem := v.agents[0].Status().Intercept.Problem; !strings.Contains(problem, "as many connections") {
		t.Errorf("the AP did not stay full: %q", problem)
	}
}

//go:build system

package grid

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

// The procedure is that of docs/mesh.md. All through it, short downloads come
// and go, and two long ones that nobody could resume are under way. The one that
// can be stored passes through a midpoint.
func TestChangingTheKeyGoesUnnoticed(t *testing.T) {
	t.Parallel()
	g := newGrid(t, layout{family: ipv4, rows: 1, columns: 3, link: 100, uplink: 100})
	g.startMesh(debug)
	const newKey, midpoint, far = "another key for tests, and no more than that", 1, 2
	g.expectMidpoint(far, midpoint)
	clients := g.clients()

	var (
		visitors sync.WaitGroup
		rounds   atomic.Int64
		changed  = make(chan struct{})
		finish   = sync.OnceFunc(func() { close(changed); visitors.Wait() })
	)
	defer finish()
	long := &slowOrigin{Content: rig.Content{Name: "long", Size: 256 << 10}, rest: changed}
	g.server.Serve(t, ":81", long)
	for _, download := range []struct {
		control string
		asker   int
	}{{"max-age=3600", midpoint}, {"no-store", far}} {
		control := download.control
		response, err := clients[far].Get("http://" + net.JoinHostPort(g.web, "81") + "/?" + control)
		rig.Must(t, err)
		visitors.Go(func() {
			defer response.Body.Close()
			if n, err := long.Check(response.Body, 0); err != nil || n != long.Size {
				t.Errorf("the long download with %s ended after %d bytes: %v", control, n, err)
			}
		})
		if asker, _ := long.asker.Load().(string); asker != g.address(download.asker) {
			t.Fatalf("the long download with %s is fetched by %s, not %s", control, asker, name(download.asker))
		}
	}
	begun := long.requests.Load()
	visitors.Go(func() {
		for {
			content := rig.Content{Name: fmt.Sprint("short", rounds.Add(1)), Size: 50_000}
			for _, node := range []int{0, far} {
				if _, err := content.Fetch(clients[node], g.base()); err != nil {
					t.Errorf("%s: %v", name(node), err)
				}
			}
			select {
			case <-changed:
				return
			case <-time.After(10 * time.Millisecond):
			}
		}
	})

	for _, keys := range []string{option("key", newKey) + "list accept_key '" + meshKey + "'", option("key", newKey)} {
		for node, agent := range g.agents {
			if !agent.Reload(g.config(node, debug, keys)) {
				t.Fatalf("%s refuses %s", name(node), keys)
			}
			before := rounds.Load()
			rig.Eventually(t, "visitors have come since", func() bool { return rounds.Load() > before+20 })
		}
	}
	finish()

	if requests := long.requests.Load(); requests != begun {
		t.Errorf("the long downloads were asked for %d more times", requests-begun)
	}
	g.expectNeighbourHit(0, far)
	if g.logged("up=false") {
		t.Error("a member was seen to go down")
	}
}

// A slowOrigin sends half of its content, with no validator, and then waits.
type slowOrigin struct {
	rig.Content
	rest     <-chan struct{}
	requests atomic.Int64
	asker    atomic.Value
}

func (o *slowOrigin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.requests.Add(1)
	asker, _, _ := net.SplitHostPort(r.RemoteAddr)
	o.asker.Store(asker)
	w.Header().Set("Cache-Control", r.URL.RawQuery)
	w.Header().Set("Content-Length", strconv.FormatInt(o.Size, 10))
	body := io.NewSectionReader(o, 0, o.Size)
	_, _ = io.CopyN(w, body, o.Size/2)
	_ = http.NewResponseController(w).Flush()
	<-o.rest
	_, _ = io.Copy(w, body)
}

//go:build system

package content

import (
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

func TestADeadUplink(t *testing.T) {
	const base = "http://" + rig.WebName + "/5/"
	const stale, strict = base + "a?cc=max-age=1", base + "b?cc=max-age=1,must-revalidate"
	for name, fault := range map[string]func(*expo){
		"silent": (*expo).cutUplink,
		"DNS":    func(e *expo) { e.cutUplink(); e.aps[0].Host.SetHosts(t, ""); e.aps[1].Host.SetHosts(t, "") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			e := newExpo(t, 2, "", new(rig.Origin))
			near, far := e.visitor(0, false), e.visitor(1, false)
			body := e.visit(near, stale).body
			e.visit(near, strict)
			e.awaitHints(1)
			fault(e)
			time.Sleep(1100 * time.Millisecond) // for them to expire

			e.want(e.visit(near, stale), seen{200, "HTTP/1.1", "", "detail=stale; offline", body})
			if got := e.visit(near, stale); got.body != body || name == "silent" && !strings.Contains(got.cacheStatus, "; hit; ttl=-") {
				t.Errorf("the second visitor waited for the origin too: %+v", got)
			}
			e.want(e.visit(far, stale), seen{200, "HTTP/1.1", "", "detail=peer; offline", body})
			// With nothing to offer, the AP waits as the visitor's own connection would.
			var waiting sync.WaitGroup
			for _, url := range []string{strict, base + "never-seen"} {
				waiting.Go(func() {
					if got := e.visit(near, url); got.status != http.StatusOK || strings.Contains(got.cacheStatus, "offline") {
						t.Errorf("%s: got %+v", url, got)
					}
				})
			}
			time.Sleep(2 * time.Second)
			var status struct {
				Requests struct{ Offline int }
				Uplink   struct{ Down bool }
			}
			e.agents[0].GetJSON("/api/v1/status", &status)
			if !status.Uplink.Down || status.Requests.Offline != 2 {
				t.Errorf("the status has %+v", status)
			}

			e.mendUplink()
			waiting.Wait()
			e.aps[0].SetHosts(t, rig.WebAddress+" "+rig.WebName)
			rig.Eventually(t, "the AP has read its hosts file again", func() bool {
				got := e.visit(near, base+"probe")
				if got.status != http.StatusOK {
					t.Fatalf("with the uplink mended: got %+v", got)
				}
				return !strings.Contains(got.cacheStatus, "fwd=bypass")
			})
			if got := e.visit(near, stale); got.body != body || strings.Contains(got.cacheStatus, "offline") {
				t.Errorf("once the origin has answered again: got %+v", got)
			}
		})
	}
}

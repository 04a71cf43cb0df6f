//go:build system

package status

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"testing"

	"github.com/go-rod/rod"

	"meshcache/tests/internal/rig"
)

type object = map[string]any

// grid describes APs in rows of a width, each linked to the next in its row and
// column; with a width of zero, they are on one cable.
func grid(size, width int) object {
	nodes, links := []object{}, []object{}
	var figures object
	for n := range size {
		figures = object{
			"requests": object{"hit": 900 * n, "peer": 1, "miss": 1, "pass": 1, "error": 0}, "uncached_bytes": 1e7,
			"bytes":   object{"from_store": 1e8 * (n%5 + 1), "from_neighbours": 2e8, "from_origin": 1e8, "uplink": 1e8, "saved": 3e8},
			"objects": 100_000, "store_bytes": 1e9, "store_limit_bytes": 2e9,
		}
		down := n == size-2
		nodes = append(nodes, object{
			"id": fmt.Sprint(n), "name": fmt.Sprintf("hall-%02d", n), "self": n == 1, "gateway": n == 0, "up": !down, "for_seconds": 300,
			"troubles": []string{}, "figures": figures,
		})
		for _, next := range []int{n + 1, n + width} {
			if width > 0 && next < size && (next != n+1 || next%width > 0) && !down && next != size-2 {
				links = append(links, object{"from": fmt.Sprint(n), "to": fmt.Sprint(next), "cost": []int{1, 1, 1, 2, 1, 1, 4}[(n+2*next)%7], "signal_dbm": -71, "bits_per_second": 54e6})
			}
		}
	}
	return object{"up": size - 1, "down": 1, "problems": []object{}, "totals": figures, "nodes": nodes, "links": links}
}

// drawLargeVenues shows the page venues that are too large to run here, by
// standing in for two routes of an agent.
func drawLargeVenues(t *testing.T, b *rod.Browser, agent *rig.Agent) {
	var status object
	agent.GetJSON("/api/v1/status", &status)
	status["tastes"] = object{"share_bytes": 1 << 30, "groups": []object{
		{"visitors": 120, "categories": []string{"talks", hostileName}, "picks": 14, "bytes": 300 << 20, "hits": 2900},
	}}
	for _, c := range []struct{ size, width int }{{8, 0}, {27, 7}, {100, 10}} {
		routes := http.NewServeMux()
		routes.Handle("/", &httputil.ReverseProxy{Transport: agent.Host.Transport(t, ""), Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(&url.URL{Scheme: "http", Host: agent.StatusAddress})
		}})
		routes.HandleFunc("/api/v1/venue", func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(grid(c.size, c.width)) })
		routes.HandleFunc("/api/v1/status", func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(status) })
		s := open(t, b, "venue", 1280, "light", "http://"+agent.Host.Serve(t, "127.0.0.1:0", routes))
		for _, width := range []int{1280, 360} {
			s.MustSetViewport(width, 800, 1, false)
			s.shows("#map", "gateway", "Down 5 min")
			s.shows("#tastes", "talks "+hostileName+" 120", "300 MiB 2,900", "Up to 1.00 GiB")
			rig.Eventually(t, "no two APs on the map overlap, and all are on it", func() bool {
				return s.MustEval(`size => {
					const map = document.querySelector('.map').getBoundingClientRect();
					const discs = [...document.querySelectorAll('.disc')].map(disc => disc.getBoundingClientRect());
					return discs.length === size && discs.every((a, i) => a.left > map.left && a.right < map.right &&
						discs.slice(i + 1).every(b => Math.hypot(a.x - b.x, a.y - b.y) >= a.width));
				}`, c.size).Bool()
			})
			s.inspect(fmt.Sprint(c.size, "-", width))
		}
		s.MustClose()
	}
}

//go:build system

package transparent

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/go-rod/rod"

	"meshcache/tests/internal/browser"
	"meshcache/tests/internal/rig"
)

const (
	visits = 2
	// patience only ever ends an exchange that is failing anyway.
	patience = 15 * time.Second
	// otherAddress is the web's too, and no name resolves to it.
	otherAddress = "198.51.100.11"
	intercepting = "config intercept\n list interface ap0\n"
)

// A route is a visitor's way to the origin.
type route struct {
	name    string
	visitor *rig.Host
	tabs    []*rod.Page // one for each visit, with a cache of its own
}

func newRoutes(t *testing.T, rows []row) (direct *route, intercepted []*route) {
	venue := rig.NewVenue(t)
	venue.Web.Sh(t, "ip addr add "+otherAddress+"/24 dev eth0")
	startOrigin(t, venue.Web, rows)

	bare, alone := venue.AddBridgedAP(), venue.AddBridgedAP()
	rig.StartAgent(t, alone.Host, intercepting)
	chain := startChain(t, venue)
	midpoint, far := chain[1], chain[2]

	awaitFetcher(t, bare, bare.VisitorAddress)
	awaitFetcher(t, alone, alone.Address)
	awaitFetcher(t, far, midpoint.Address)
	return newRoute(t, "direct", bare, 1), []*route{newRoute(t, "one AP", alone, visits), newRoute(t, "a mesh", far, visits)}
}

func newRoute(t *testing.T, name string, ap *rig.AP, visits int) *route {
	r := &route{name: name, visitor: ap.Visitor}
	b := browser.Start(t, ap.Visitor)
	for range visits {
		r.tabs = append(r.tabs, b.MustIncognito().MustPage("http://"+rig.WebName+blankPage).MustWaitLoad())
	}
	return r
}

// startChain starts a mesh of three APs in a line, with the uplink at the first.
func startChain(t *testing.T, venue *rig.Venue) []*rig.AP {
	aps := []*rig.AP{venue.AddBridgedAP(), venue.AddBridgedAP(), venue.AddBridgedAP()}
	for i, neighbours := range [][]int{{1}, {0, 2}, {1}} {
		config := fmt.Sprintf("%sconfig mesh\n option key 'a key for tests, and for nothing else'\n option address %s\n option gateway %s\n list peer %[3]s\n",
			intercepting, aps[i].Address, aps[0].Address)
		for _, n := range neighbours {
			config += " list neighbour " + aps[n].Address + "\n"
		}
		rig.StartAgent(t, aps[i].Host, fmt.Sprintf("option name ap%d\n%s", i, config))
	}
	return aps
}

// awaitFetcher returns once a route is what it is meant to be, which shows in
// who asks the origin for a new page.
func awaitFetcher(t *testing.T, ap *rig.AP, fetcher string) {
	client := http.Client{Transport: ap.Visitor.Transport(t, rig.WebAddress), Timeout: patience}
	rig.Eventually(t, "the origin is asked by "+fetcher, func() bool {
		response, err := client.Get(fmt.Sprint("http://", rig.WebName, blankPage, time.Now().UnixNano()))
		rig.Must(t, err)
		defer response.Body.Close()
		return response.Header.Get("X-Client") == fetcher
	})
}

//go:build system

// Package transparent holds an AP to what a plain wire does. Each row of its
// tables is an odd but ordinary exchange, which curl, Chromium and a raw socket
// have with one origin: direct, through an AP, and through an AP whose fetches
// go by way of a midpoint. Whatever a client gets direct, it must get through
// the APs, the first time and the second. No row says what that is.
//
// To see one row: go test -tags system -v ./tests/transparent -run /icy
package transparent

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"meshcache/tests/internal/rig"
)

// A row is one exchange. If it says how some clients ask, only those take part.
// Otherwise all of them send a plain GET.
type row struct {
	name string // of lower-case letters, digits and hyphens

	serve server // nil describes the request back to its sender

	raw      func(*wire)
	curl     []string // flags, in which {url} stands for the row's
	chromium string   // the arguments of fetch, in which url is the row's
}

func (r row) plain() bool { return r.raw == nil && r.curl == nil && r.chromium == "" }

// path is another for each client, so that each makes a first request.
func (r row) path(client string) string { return "/" + client + "/" + r.name }

// A client has a row's exchange, and returns an account of what it got. Each
// visit is by a device with nothing in its own cache.
type client struct {
	name      string
	takesPart func(row) bool
	exchange  func(from *route, visit int, r row) (string, error)
}

var clients = []client{
	{"raw", func(r row) bool { return r.raw != nil }, overRawSocket},
	{"curl", func(r row) bool { return r.curl != nil }, withCurl},
	{"chromium", func(r row) bool { return r.chromium != "" }, withChromium},
}

func TestWhatWorksDirectWorksThroughAnAP(t *testing.T) {
	rows := slices.Concat(responses, requests, conversations)
	direct, intercepted := newRoutes(t, rows)
	manual, err := os.ReadFile("../../docs/conformance.md")
	rig.Must(t, err)

	// An AP that stored nothing would pass every row.
	for _, route := range intercepted {
		got, err := overRawSocket(route, 0, row{name: "ordinary", raw: func(w *wire) {
			w.path += "?twice"
			asking(get, get)(w)
			w.noteLines("cache-status")
		}})
		if err != nil || !strings.Contains(got, "; hit") {
			t.Errorf("%s does not cache an ordinary response: %v", route.name, err)
		}
	}

	var running sync.WaitGroup
	slots := make(chan struct{}, 6) // as many as Chromium has connections to a host
	for _, r := range rows {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			t.Run(r.name, func(t *testing.T) {
				found := differences(t, r, direct, intercepted)
				excepted := regexp.MustCompile("(?m)^\\|[^|]*`" + r.name + "`").Match(manual)
				switch {
				case excepted && found == nil:
					t.Error("docs/conformance.md lists it as an exception, and it is none")
				case excepted:
					t.Logf("an exception:\n%s", strings.Join(found, "\n"))
				case found != nil:
					t.Errorf("it differs, and docs/conformance.md does not say why:\n%s", strings.Join(found, "\n"))
				}
			})
		})
	}
	running.Wait()
	t.Logf("the tables have %d rows", len(rows))
}

func differences(t *testing.T, r row, direct *route, intercepted []*route) (found []string) {
	compared := false
	for _, c := range clients {
		if !r.plain() && !c.takesPart(r) {
			continue
		}
		want, err := c.exchange(direct, 0, r)
		if err != nil && r.plain() {
			t.Logf("%s refuses it direct: %v", c.name, err)
			continue
		}
		rig.Must(t, err)
		t.Logf("%s, direct: %.200q", c.name, want)
		compared = true
		for _, route := range intercepted {
			for visit := range visits {
				if got, err := c.exchange(route, visit, r); err != nil || got != want {
					found = append(found, fmt.Sprintf("%s, %s, visit %d: %s", c.name, route.name, visit+1, contrast(got, err, want)))
					break
				}
			}
		}
	}
	if !compared {
		t.Fatal("no client succeeds direct, so the row shows nothing")
	}
	return found
}

// contrast shows two accounts from just before where they part.
func contrast(got string, err error, want string) string {
	if err != nil {
		return fmt.Sprintf("%v, after %.100q", err, got)
	}
	same := 0
	for same < min(len(got), len(want)) && got[same] == want[same] {
		same++
	}
	from := max(same-30, 0)
	return fmt.Sprintf("got %.120q, want %.120q", got[from:], want[from:])
}

//go:build system

package content

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"meshcache/tests/internal/browser"
	"meshcache/tests/internal/rig"
)

func (e *expo) mustWarm(ap int, args ...string) string {
	e.t.Helper()
	said, err := e.aps[ap].Command(rig.Binary(e.t, "meshcache"), append([]string{"warm", "-config", e.agents[ap].ConfigPath}, args...)...).CombinedOutput()
	if err != nil {
		e.t.Fatalf("warm %q: %v\n%s", args, err, said)
	}
	return string(said)
}

// awaitMembers waits until the first AP has those, and no others, up.
func (e *expo) awaitMembers(want string) {
	e.t.Helper()
	rig.Eventually(e.t, "the members are "+want, func() bool {
		var names []string
		for _, m := range e.agents[0].Status().Mesh.Members {
			names = append(names, m.Name)
		}
		slices.Sort(names)
		return strings.Join(names, " ") == want
	})
}

// awaitStanding waits until an AP lists those states, of every AP in every standing warm.
func (e *expo) awaitStanding(ap int, want string) {
	e.t.Helper()
	last := ""
	rig.Eventually(e.t, "the standing warms are "+want, func() bool {
		var warms struct {
			Standing []struct {
				APs []struct{ State, Problem string }
			}
		}
		e.agents[ap].GetJSON("/api/v1/warms", &warms)
		var states []string
		for _, w := range warms.Standing {
			for _, holding := range w.APs {
				states = append(states, holding.State+holding.Problem)
			}
		}
		if got := strings.Join(states, " "); got != last {
			last = got
			e.t.Log("standing:", got)
		}
		return last == want
	})
}

// pinned returns the paths that an AP has pinned.
func (e *expo) pinned(ap int) string {
	var found struct {
		Objects []struct {
			URL    string
			Pinned bool
		}
	}
	e.agents[ap].GetJSON("/api/v1/objects?sort=url&order=asc", &found)
	var paths []string
	for _, o := range found.Objects {
		if o.Pinned {
			paths = append(paths, strings.TrimPrefix(o.URL, site))
		}
	}
	return strings.Join(paths, " ")
}

func (e *expo) awaitPinned(want string) {
	e.t.Helper()
	for ap := range e.agents {
		rig.Eventually(e.t, fmt.Sprintf("AP %d has pinned %q", ap, want), func() bool { return e.pinned(ap) == want })
	}
}

// editions is a page, fresh for a day and with no validator, whose picture changes with it.
type editions struct{ number, requests atomic.Int32 }

func (s *editions) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.requests.Add(1)
	w.Header().Set("Cache-Control", "max-age=86400")
	if r.URL.Path == "/" {
		fmt.Fprintf(w, `<html><link rel=icon href="data:,"><img src=%d.png><img src=//cdn.example/&lt;b&gt;.png>`, s.number.Load())
	} else {
		_, _ = io.WriteString(w, "a picture")
	}
}

func TestAStandingWarmIsKeptUpAndEnded(t *testing.T) {
	t.Parallel()
	var origin editions
	e := newExpo(t, 2, "", &origin)
	wantPage := func(picture string) {
		t.Helper()
		for ap := range e.aps {
			if got := e.visit(e.visitor(ap, true), site); !strings.Contains(got.body, picture) || !strings.Contains(got.cacheStatus, "; hit") {
				t.Fatalf("AP %d: got %+v, want a hit with %s", ap, got, picture)
			}
		}
	}
	e.mustWarm(0, "-all", "-pin", site)
	origin.number.Add(1)
	e.mustWarm(0, "-all", "-pin", site+"/")
	wantPage("1.png")
	e.awaitPinned("/ /1.png")

	// A fresh stick, under an agent that runs and under one that starts.
	before := origin.requests.Load()
	rig.Must(t, os.Rename(e.agents[1].CacheDir, filepath.Join(t.TempDir(), "old")))
	rig.Eventually(t, "the files are on the new disk", func() bool {
		pins, _ := os.ReadDir(filepath.Join(e.agents[1].CacheDir, "pinned"))
		return len(pins) == 2
	})
	e.awaitStanding(0, "whole whole")
	e.agents[0].Stop(syscall.SIGTERM)
	rig.Must(t, os.RemoveAll(e.agents[0].CacheDir))
	e.agents[0].Start()
	e.awaitStanding(0, "whole whole")
	if wantPage("1.png"); origin.requests.Load() != before {
		t.Errorf("catching up took %d requests to the origin", origin.requests.Load()-before)
	}

	e.mustWarm(1, "-all", "-pin", "-every", "10s", site)
	origin.number.Add(1)
	e.awaitPinned("/ /2.png")
	wantPage("2.png")
	if said := e.mustWarm(0, "-list"); !strings.Contains(said, site) || !strings.Contains(said, "2 files") || !strings.Contains(said, "every 10 s") {
		t.Errorf("the list is:\n%s", said)
	}

	// An AP that is away when the warm ends must not bring it back.
	e.agents[1].Stop(syscall.SIGTERM)
	e.mustWarm(0, "-end", site)
	e.agents[1].Start()
	e.awaitPinned("")
	e.awaitStanding(1, "")
	wantPage("2.png")
}

func TestThePageStartsShowsAndEndsAWarm(t *testing.T) {
	t.Parallel()
	e := newExpo(t, 2, "option admin_token a-token-of-some-length", new(editions))
	page := browser.Start(t, e.aps[0].Host).MustPage("http://" + e.agents[0].StatusAddress + "/#warming")
	page.MustElement("#warm input").MustWaitVisible().MustInput(site)
	page.MustElement("#warm [value=dry]").MustClick()
	page.MustElement("#login[open] input").MustInput("a-token-of-some-length")
	page.MustElement("#login-submit").MustClick()
	page.MustElementR("#jobs p", `Would warm 2 of 2 URLs.*There is room for`)
	if e.objects() != 0 {
		t.Errorf("a dry run stored %d objects", e.objects())
	}
	page.MustElement("#warm .primary").MustClick()
	page.MustElementR("#standing tbody", `(2 of 2[^w]*whole[^]*){2}`)
	page.MustElementR("#jobs p", "Will not work offline. Pages load these from cdn.example")
	e.awaitPinned("/ /0.png")
	if path := os.Getenv("SHOT"); path != "" {
		page.MustScreenshotFullPage(path)
	}
	page.MustElement("[data-end]").MustClick()
	page.MustElementR("[data-end]", "Unpin").MustClick()
	page.MustElementR("#standing", "No warm stands")
	e.awaitPinned("")
}

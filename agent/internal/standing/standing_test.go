package standing

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/warm"
	"meshcache/mesh"
	"meshcache/proxy"
)

// A hall is APs with real keepers and folders, whose caches are sets of pinned URLs.
type hall struct {
	t   *testing.T
	mu  sync.Mutex
	aps []*ap

	talks   int
	repeats []string
}

type ap struct {
	*Keeper
	hall      *hall
	dir       string
	pins      map[string]bool
	down, old bool
}

func newHall(t *testing.T, size int) *hall {
	h := &hall{t: t}
	for i := range size {
		a := &ap{hall: h, dir: t.TempDir(), pins: map[string]bool{}}
		a.Keeper = New(Host{
			Cache: a, Disk: a.disk, Tick: time.Second, Log: slog.New(slog.DiscardHandler),
			Members: func() (mesh.ID, []mesh.Member) { return mesh.ID(i), h.members(a) },
			Confer: func(_ context.Context, to mesh.ID, talk func(net.Conn) error) error {
				return h.confer(mesh.ID(i), h.aps[to], talk)
			},
			Repeat: func(_ context.Context, w Warm, _ func(func(warm.File) bool) error) {
				h.with(func() { h.repeats = append(h.repeats, fmt.Sprint(i)) })
				a.publish(Outcome{Job: w.Job, Repeats: &w}, "again")
			},
		})
		h.aps = append(h.aps, a)
	}
	for _, a := range h.aps {
		var running sync.WaitGroup
		running.Go(func() { a.Run(t.Context()) })
		t.Cleanup(running.Wait)
	}
	return h
}

func (h *hall) with(do func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	do()
}

func (h *hall) members(self *ap) (all []mesh.Member) {
	h.with(func() {
		for i, a := range h.aps {
			all = append(all, mesh.Member{ID: mesh.ID(i), Name: fmt.Sprint(i), Up: a == self || !a.down && !self.down})
		}
	})
	return all
}

func (h *hall) confer(from mesh.ID, to *ap, talk func(net.Conn) error) error {
	near, far := net.Pipe()
	defer near.Close()
	var old bool
	h.with(func() { h.talks, old = h.talks+1, to.old })
	go func() {
		defer far.Close()
		if !old {
			_ = to.Serve(from, far)
		}
	}()
	return talk(near)
}

func (a *ap) disk() (dir string, pinned int64) {
	a.hall.with(func() { dir, pinned = a.dir, int64(len(a.pins)) })
	return dir, pinned
}

func (a *ap) Holds(url, _ string) (held, pinned bool) {
	a.hall.with(func() { held = a.pins[url] })
	return held, held
}

func (a *ap) Unpin(url string) { a.hall.with(func() { delete(a.pins, url) }) }

func (a *ap) Warm(_ context.Context, url string, _ proxy.WarmOptions) (_ proxy.Warmed, err error) {
	a.hall.with(func() {
		if !slices.ContainsFunc(a.hall.aps, func(b *ap) bool { return !b.down && b.pins[url] }) {
			err = errors.New("no neighbour has it")
		} else {
			a.pins[url] = true
		}
	})
	return proxy.Warmed{}, err
}

// publish takes URLs that start with a capital to be listed.
func (a *ap) publish(o Outcome, urls ...string) string {
	files, err := warm.NewRoll(a.dir)
	if err != nil {
		a.hall.t.Fatal(err)
	}
	defer files.Close()
	for _, url := range urls {
		files.Add(warm.File{URL: url, Listed: url < "a", Edition: "1", Size: 1})
		a.hall.with(func() { a.pins[url] = true })
	}
	o.Files, o.Job.All, o.Job.Pin = files, true, true
	id, _ := a.Publish(a.hall.t.Context(), o)
	return id
}

func list(name string) Outcome { return Outcome{Job: api.WarmJob{List: name}, Complete: true} }

// want lets time pass, and checks each AP's pins.
func (h *hall) want(pins ...string) {
	h.t.Helper()
	time.Sleep(10*time.Second + time.Millisecond)
	synctest.Wait()
	h.with(func() {
		for i, a := range h.aps {
			if got := strings.Join(slices.Sorted(maps.Keys(a.pins)), " "); got != pins[min(i, len(pins)-1)] {
				h.t.Errorf("AP %d has pinned %q, want %q", i, got, pins)
			}
		}
	})
}

func (h *hall) wantStates(want string) {
	h.t.Helper()
	var states []string
	for _, holding := range h.aps[0].List(h.t.Context())[0].APs {
		states = append(states, fmt.Sprint(holding.State, " ", holding.Files, holding.Problem))
	}
	if got := strings.Join(states, ", "); got != want {
		h.t.Errorf("got %q, want %q", got, want)
	}
}

func TestEveryAPCatchesUpAndThenAllIsQuiet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHall(t, 3)
		if h.want(""); h.talks != 0 {
			t.Errorf("%d talks about nothing", h.talks)
		}
		h.with(func() { h.aps[2].down = true })
		h.aps[0].publish(list("site"), "a", "b", "a")
		if h.aps[0].List(t.Context())[0].APs[0].State != api.Whole {
			t.Error("the AP that has just warmed it is not whole")
		}
		h.want("a b", "a b", "")
		h.wantStates("whole 2, whole 2, down 0")
		h.with(func() { h.aps[2].down = false })
		h.want("a b")

		h.with(func() { h.aps[1].dir, h.aps[1].pins = t.TempDir(), map[string]bool{} })
		manifests, _ := filepath.Glob(filepath.Join(h.aps[2].dir, "warms", "*-*"))
		if err := os.WriteFile(manifests[0], []byte("{}\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		h.aps[2].Unpin("a")
		h.want("a b")
		before := h.talks
		time.Sleep(time.Hour)
		if h.want("a b"); h.talks != before {
			t.Errorf("%d talks in an idle hour", h.talks-before)
		}

		h.with(func() { // a purge
			for _, a := range h.aps {
				delete(a.pins, "b")
			}
		})
		h.want("a")
		const lacking = "catching up 1It lacks b: no neighbour has it."
		h.wantStates(lacking + ", " + lacking + ", " + lacking)
	})
}

func TestWhichPinsGo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHall(t, 2)
		h.with(func() { h.aps[1].pins["brief"] = true })
		h.aps[0].publish(list("site"), "brief")
		site := h.aps[0].publish(list("site"), "Listed", "old", "shared")
		h.aps[1].publish(list("other"), "shared")
		h.want("Listed old shared")
		h.aps[1].publish(Outcome{Job: api.WarmJob{List: "site"}}, "new")
		h.want("Listed new old shared")
		h.aps[0].publish(list("site"), "new", "Kept")
		h.want("Kept Listed new shared")

		h.with(func() { h.aps[1].down = true })
		if err := h.aps[0].End(site); err != nil || !errors.Is(h.aps[0].End(site), ErrUnknown) {
			t.Errorf("ending it: %v", err)
		}
		h.want("Listed shared", "Kept Listed new shared")
		h.with(func() { h.aps[1].down = false })
		h.want("Listed shared")
	})
}

func TestOneAPRepeatsAndAnotherTakesOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHall(t, 3)
		h.aps[2].publish(Outcome{Job: api.WarmJob{List: "site", Every: 60}}, "a")
		time.Sleep(150 * time.Second)
		h.want("a again")
		h.with(func() { h.aps[0].down, h.aps[0].old = true, true })
		time.Sleep(50 * time.Second)
		h.with(func() {
			if got := slices.DeleteFunc(h.repeats[2:], func(by string) bool { return by == "0" }); fmt.Sprint(h.repeats[:2], got) != "[0 0] [1]" {
				t.Errorf("the repeats were by %q", h.repeats)
			}
		})
	})
}

func TestAnEarlierVersionIsAskedSeldom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHall(t, 2)
		h.with(func() { h.aps[1].old = true })
		h.aps[0].publish(list("site"), "a")
		time.Sleep(time.Hour)
		if h.want("a", ""); h.talks > 25 {
			t.Errorf("%d talks in an hour", h.talks)
		}
		h.wantStates("whole 1, unknown 0")
	})
}

func TestOnlySoManyWarmsStand(t *testing.T) {
	a := &ap{hall: &hall{t: t}, dir: t.TempDir(), pins: map[string]bool{}}
	a.Keeper = New(Host{Cache: a, Disk: a.disk, Members: func() (mesh.ID, []mesh.Member) { return 0, nil }})
	for i := range maxStanding + 1 {
		if id := a.publish(list("-"), fmt.Sprint("URL", i)); (id == "") != (i == maxStanding) {
			t.Fatalf("warm %d got the id %q", i, id)
		}
	}
	if a.publish(list("-"), "URL0") == "" {
		t.Error("one that stands cannot be warmed again")
	}
}

func TestLedgersAgreeWhateverTheOrder(t *testing.T) {
	ledgers := rapid.SliceOf(rapid.Custom(func(t *rapid.T) Warm {
		return Warm{
			ID: rapid.SampledFrom([]string{"00000000", "11111111", "../../x/"}).Draw(t, "id"), Revision: rapid.Int64Range(1, 3).Draw(t, "revision"),
			Ended: rapid.Bool().Draw(t, "ended"), Digest: digest(nil), Job: api.WarmJob{List: "x", Warm: api.Warm{All: true, Pin: true}},
		}
	}))
	rapid.Check(t, func(t *rapid.T) {
		a, b, c := ledger(ledgers.Draw(t, "a")), ledgers.Draw(t, "b"), ledger(ledgers.Draw(t, "c"))
		one, other := a.merge(b).merge(c), c.merge(a).merge(b).merge(a)
		if _, escapes := one.find("../../x/"); one.sum() != other.sum() || escapes {
			t.Fatalf("%+v and %+v", one, other)
		}
	})
}

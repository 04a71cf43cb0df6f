//go:build system

package hall

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

func TestCleanLinks(t *testing.T) {
	play(t, func(h *hall) {
		h.Uplink.Set(rig.Shape{Rate: 20, Delay: 10 * time.Millisecond})
		h.Shape(rig.Shape{Rate: 50, Delay: time.Millisecond})
		v, f := h.visitor(ap3), cacheable("programme", 200_000)
		v.meetSites()
		for _, base := range everyBase {
			v.get(base, f).served(throughAnAP)
			v.get(base, f).served(fromTheAP)
		}
		v.get(other, f).served(aroundTheAPs)
		v.get(other6, f).served(aroundTheAPs)
	})
}

// Together these take longer than a neighbour is given on an idle link.
func TestUncacheableDownloadsShareTheLinks(t *testing.T) {
	play(t, func(h *hall) {
		h.Uplink.Set(rig.Shape{Rate: 10, Delay: 5 * time.Millisecond})
		h.Shape(rig.Shape{Rate: 10, Delay: time.Millisecond})
		v := h.visitor(ap3)
		for round := range 2 {
			for n := range 20 {
				v.start(web, noStore(fmt.Sprint("own", round, "-", n), 200_000))
			}
			h.wait()
		}
	})
}

// unresumable serves content with no validator and no ranges, under /once.
func unresumable(h *hall) {
	h.mux.HandleFunc("/once/{size}/{name}", func(w http.ResponseWriter, r *http.Request) {
		size, _ := strconv.ParseInt(r.PathValue("size"), 10, 64)
		w.Header().Set("Cache-Control", cmp.Or(r.URL.Query().Get("cc"), "max-age=3600"))
		_, _ = io.Copy(w, io.NewSectionReader(rig.Content{Name: r.PathValue("name"), Size: size}, 0, size))
	})
}

// pause stops an AP's agent for a while, and not its bridge.
func (h *hall) pause(ap int, length time.Duration) {
	h.at(ap, func(a *rig.Agent) { a.Signal(syscall.SIGSTOP) })
	time.Sleep(length)
	h.at(ap, func(a *rig.Agent) { a.Signal(syscall.SIGCONT) })
}

func TestDownloadsOutlastAnInterruption(t *testing.T) {
	play(t, func(h *hall) {
		h.Uplink.Set(rig.Shape{Rate: 10, Delay: 5 * time.Millisecond})
		v := h.visitor(ap3)
		for _, interruption := range []struct {
			name string
			do   func()
		}{
			{"mesh-gap", func() { h.Mesh[ap3].Gap(time.Second) }},
			{"paused-midpoint", func() { h.pause(ap2, 1200*time.Millisecond) }},
			{"uplink-gap", func() { h.Uplink.Gap(5 * time.Second) }},
		} {
			begin := func(name string, size int64) []*request {
				return []*request{
					v.fresh(web, noStore(name+"-own", size)), v.fresh(web+"/once", noStore(name+"-own-once", size)),
					v.fresh(web+"/once", cacheable(name+"-once", size)), v.fresh(site, cacheable(name, size)),
				}
			}
			for _, d := range begin(interruption.name, 400_000) {
				d.reach(1)
			}
			var during sync.WaitGroup
			during.Go(interruption.do)
			time.Sleep(50 * time.Millisecond)
			begin(interruption.name+"-during", 10_000)
			during.Wait()
			h.wait()
		}
	}, unresumable)
}

func TestAQueueOfTwoSecondsOnTheUplink(t *testing.T) {
	var version atomic.Int64
	play(t, func(h *hall) {
		h.mux.HandleFunc("/score", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Cache-Control", "max-age=1")
			fmt.Fprint(w, version.Add(1))
		})
		v := h.visitor(ap3)
		score := func(ctx context.Context) (n int64, err error) {
			get, _ := http.NewRequestWithContext(ctx, http.MethodGet, web+"/score", nil)
			response, err := v.client.Do(get)
			if err != nil {
				return 0, err
			}
			defer response.Body.Close()
			_, err = fmt.Fscan(response.Body, &n)
			return n, err
		}
		v.try("the first score", func(ctx context.Context) error { _, err := score(ctx); return err }).wait()

		h.Uplink.Set(rig.Shape{Rate: 5, Queue: 2 * time.Second, Full: true})
		for n := range 8 {
			v.fresh(everyBase[n%len(everyBase)], cacheable(fmt.Sprint("page", n), 20_000))
		}
		v.try("two newer scores within 20 s", func(ctx context.Context) error {
			ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
			defer cancel()
			for seen := map[int64]bool{}; len(seen) < 3; time.Sleep(500 * time.Millisecond) {
				n, err := score(ctx)
				if err != nil {
					return err
				}
				seen[n] = true
			}
			return nil
		})
	})
}

func TestAFileHeldNextDoorOnLinksWithAFullQueue(t *testing.T) {
	play(t, func(h *hall) {
		near, v, f := h.visitor(ap2), h.visitor(ap3), cacheable("slides", 300_000)
		near.get(web, f).served(throughAnAP)
		busy := rig.Shape{Rate: 5, Queue: 300 * time.Millisecond, Full: true}
		h.Uplink.Set(busy)
		h.Shape(busy)
		time.Sleep(3 * time.Second) // for the news of the file to cross those links
		before := h.origin.Bytes.Load()
		v.get(web, f).served(fromNextDoor)
		if crossed := h.origin.Bytes.Load() - before; h.agents != nil && crossed > f.Size/10 {
			h.t.Errorf("%d bytes came from the origin", crossed)
		}
	})
}

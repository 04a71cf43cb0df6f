package proxy

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"meshcache/proxy/internal/fetch"
)

func TestAFetchOutlivesTheVisitorWhoBeganIt(t *testing.T) {
	t.Parallel()
	data := content(1, 24*mib)
	c, s := newChain(t, 2), newServer(t, file(data, hour, etag))
	c.nodes[0].get(s.URL)
	c.within(fetch.UsualLimits).nodes[0].breakAfter(20*mib, frozen)
	n := c.nodes[1]
	first, second := n.begin(s.URL), n.begin(s.URL)
	wantNext(t, first, data[:1000])
	must(t, first.Close())
	eventually(t, "the first visitor has gone", func() bool { return n.Stats().Connections == 1 })
	wantRest(t, second, data)
}

func TestOnlyEvidenceOfANewVersionDropsACopy(t *testing.T) {
	data := content(1, 3*mib)
	page := func(status int, fields ...string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			set(w, append(fields, "Content-Type: text/html")...)
			w.WriteHeader(status)
			_, _ = io.WriteString(w, "no")
		}
	}
	for name, tc := range map[string]struct {
		refuse http.HandlerFunc
		status int
	}{
		"403": {page(403), 403}, "403 with a lifetime": {page(403, hour), 403}, "404": {page(404, hour), 404}, "500": {page(500), 500},
		"redirect": {page(302, hour, "Location: /in"), 302}, "portal": {page(200, "Cache-Control: no-cache", `ETag: "portal"`), 200},
	} {
		t.Run(name, func(t *testing.T) {
			c, s := newChain(t, 2), newServer(t, func(w http.ResponseWriter, r *http.Request) {
				if r.URL.RawQuery == "good" {
					file(data, hour, etag)(w, r)
				} else {
					tc.refuse(w, r)
				}
			})
			for _, m := range c.nodes {
				m.configure(Config{Neighbours: m, Rules: []Rule{{Hosts: []string{"*"}, IgnoreQuery: true}}}, allowing(time.Minute))
				m.wantRange(s.URL+"/game.pkg?good", data, 0, 2*mib, "")
			}
			c.nodes[1].want(s.URL+"/game.pkg?bad", tc.status, []byte("no"), "", "Range: bytes=2097152-")
			c.nodes[1].want(s.URL+"/game.pkg?bad", tc.status, []byte("no"), "", "Cache-Control: no-cache")
			for _, m := range c.nodes {
				m.settle()
				m.wantRange(s.URL+"/game.pkg?good", data, 0, 2*mib, "; hit")
			}
		})
	}
}

func TestAnOriginThatPutsOffTheRestIsWaitedFor(t *testing.T) {
	t.Parallel()
	data := content(1, 6*mib)
	var strict, refused atomic.Bool
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		if strict.Load() && !refused.Swap(!refused.Load()) {
			set(w, "Retry-After: 1")
			w.WriteHeader(http.StatusTooManyRequests)
			return
		}
		file(data, hour, etag)(w, r)
	})
	for slice := 0; slice < 6; slice += 2 {
		n.wantRange(s.URL, data, slice*mib, (slice+1)*mib, "")
	}
	strict.Store(true)
	n.want(s.URL, 200, data, "fwd=partial")
	s.wantRequests(t, 3+2*3)
}

func TestAHungOriginHoldsUpNoOtherBackgroundWork(t *testing.T) {
	const lazy = "Cache-Control: max-age=10, stale-while-revalidate=1000"
	var (
		hanging atomic.Bool
		version atomic.Int32
	)
	c, hung := newChain(t, 2), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		if hanging.Load() {
			<-r.Context().Done()
		}
		text("old", lazy)(w, r)
	})
	healthy := newServer(t, func(w http.ResponseWriter, r *http.Request) { text(fmt.Sprint(version.Load()), lazy)(w, r) })
	n := c.nodes[0]
	visit := func() {
		for i := range maxRefreshes + 1 {
			n.want(fmt.Sprint(hung.URL, "/", i), 200, []byte("old"), "")
		}
		n.get(healthy.URL + "/news")
	}
	visit()
	c.nodes[1].get(healthy.URL + "/form")
	hanging.Store(true)
	version.Store(1)
	n.age(20 * time.Second)
	visit()
	n.do("POST", healthy.URL+"/form")
	eventually(t, "the healthy page is refreshed, and the neighbour has heard", func() bool {
		return string(n.get(healthy.URL+"/news").body) == "1" && string(c.nodes[1].get(healthy.URL+"/form").body) == "1"
	})
}

// The origin answers nobody until all are waiting at it.
func TestLongPollsDoNotQueue(t *testing.T) {
	t.Parallel()
	const visitors = 6
	var all sync.WaitGroup
	all.Add(visitors)
	c, s := newChain(t, 3), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		all.Done()
		all.Wait()
		text("event", "Cache-Control: no-store")(w, r)
	})
	crowd(visitors, func(i int) { c.nodes[i%3].want(s.URL+"/poll", 200, []byte("event"), "") })()
	s.wantRequests(t, visitors)
	poll := &transaction{proxy: c.nodes[0].Proxy, request: request{target: target{path: "/poll"}}}
	if wait := poll.flightPatience() - 3*poll.proxy.uplink.RoundTrip(); wait >= 2*time.Second {
		t.Errorf("a long poll is followed for %v", wait)
	}
}

func TestFollowersWhoGaveUpStillShareTheBody(t *testing.T) {
	t.Parallel()
	const visitors = 3
	data := content(1, 8*mib)
	var all sync.WaitGroup
	all.Add(visitors)
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		all.Done()
		all.Wait()
		file(data, hour, etag)(w, r)
	})
	crowd(visitors, func(int) { n.want(s.URL+"/report", 200, data, "") })()
	if got := n.Stats().UplinkBytes; got != 8*mib {
		t.Errorf("%d bytes were read from the uplink", got)
	}
}

func TestWhatIsNotStoredDoesNotDependOnAMidpoint(t *testing.T) {
	data := content(1, 2*mib)
	c, s := newChain(t, 3), newServer(t, file(data, "Cache-Control: no-store"))
	c.nodes[1].breakAfter(mib, dying)
	c.nodes[2].want(s.URL+"/a/1", 200, data, "")
	c.nodes[2].want(s.URL+"/a/2", 200, data, "")
	s.wantRequests(t, 3) // only the first went by way of the midpoint
}

func TestALinkThatWorksOnceWorksThroughAMidpoint(t *testing.T) {
	for _, size := range []int{100, 2 * mib} {
		data := content(1, size)
		var used atomic.Bool
		c, s := newChain(t, 3), newServer(t, func(w http.ResponseWriter, r *http.Request) {
			if used.Swap(true) {
				w.WriteHeader(http.StatusGone)
			} else {
				file(data, "Cache-Control: no-store")(w, r)
			}
		})
		c.nodes[2].want(s.URL, 200, data, "")
	}
}

func TestABodyThatCannotBeResumedIsNotCutForBeingSlow(t *testing.T) {
	t.Parallel()
	var version atomic.Int32
	c, s := newChain(t, 2), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		plain(content(byte(version.Add(1)), 2*mib), true)(w, r)
	})
	c.nodes[0].get(s.URL)
	c.within(fetch.Limits{Budget: time.Minute, Ask: time.Minute, Silence: 300 * time.Millisecond})
	resume := c.nodes[0].pauseAfter(mib)
	wait := crowd(1, func(int) { c.nodes[1].want(s.URL, 200, content(1, 2*mib), "detail=peer") })
	eventually(t, "the origin has been tried", func() bool { return s.requests.Load() == 2 })
	resume()
	wait()
}

func TestScatteredSmallRangesCostLittle(t *testing.T) {
	const ranges, size = 20, 4 << 10
	data := content(1, 24*mib)
	var list []string
	for i := range ranges {
		list = append(list, fmt.Sprint(i*(mib+size), "-", i*(mib+size)+size-1))
	}
	n, s := newProxy(t), newServer(t, file(data, hour, etag))
	for i := range ranges {
		n.wantRange(s.URL+"/each", data, i*(mib+size), i*(mib+size)+size, "")
	}
	n.want(s.URL+"/each", 206, nil, "", "Range: bytes="+strings.Join(list, ","))
	n.want(s.URL+"/together", 206, nil, "", "Range: bytes="+strings.Join(list, ","))
	if n.settle(); s.bytes.Load() > int64(len(data)/4) {
		t.Errorf("they cost %d bytes", s.bytes.Load())
	}
}

func TestAPlayerThatReadsOnEarnsItsSlices(t *testing.T) {
	const step = 256 << 10
	data := content(1, 8*mib)
	n, s := newProxy(t), newServer(t, file(data, hour, etag))
	for range 2 {
		for from := 0; from < len(data); from += step {
			n.wantRange(s.URL, data, from, from+step, "")
		}
	}
	if got := s.bytes.Load(); got != int64(len(data)) {
		t.Errorf("playing it twice cost %d bytes", got)
	}
}

func TestAnyNumberOfRangesIsAnswered(t *testing.T) {
	n, s := newProxy(t), newServer(t, file(content(1, 100_000), hour, etag))
	n.get(s.URL)
	for count, cacheStatus := range map[int]string{255: "; hit", 1500: "fwd=bypass"} {
		var list []string
		for i := range count {
			list = append(list, fmt.Sprint(i*20, "-", i*20+9))
		}
		if r := n.want(s.URL, 206, nil, cacheStatus, "Range: bytes="+strings.Join(list, ",")); strings.Count(string(r.body), "Content-Range") != count {
			t.Errorf("%d ranges gave %d parts", count, strings.Count(string(r.body), "Content-Range"))
		}
	}
}

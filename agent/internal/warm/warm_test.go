package warm

import (
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"meshcache/agent/internal/api"
	"meshcache/cachestore"
	"meshcache/mesh"
	"meshcache/proxy"
)

// A bench is a real proxy and store, and a site that compresses.
type bench struct {
	*testing.T
	venue Venue
	store *cachestore.Store
	site  string

	mu    sync.Mutex
	asked []string
}

// newBench serves each file as "Name: value" lines, if any, a blank line and its body.
func newBench(t *testing.T, files func(path string) string) *bench {
	log := slog.New(slog.DiscardHandler)
	b := &bench{T: t, store: cachestore.Open(cachestore.Config{Dir: t.TempDir(), DiskSize: 64 << 20, MemorySize: 1 << 20}, log)}
	b.venue = Venue{
		Proxy: proxy.New(proxy.Config{PinShare: 0.5}, b.store, log), Dir: t.TempDir(), Limit: 32 << 20, Room: api.WarmRoom{Bytes: 32 << 20},
		Others: func() []mesh.Member { return []mesh.Member{{Name: "hall-b"}} },
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		b.mu.Lock()
		b.asked = append(b.asked, strings.TrimPrefix(r.Method+" ", "GET ")+r.RequestURI)
		b.mu.Unlock()
		serve(w, strings.ReplaceAll(files(r.RequestURI), "SITE", "http://"+r.Host))
	}))
	b.site = server.URL
	t.Cleanup(func() {
		server.Close()
		b.venue.Proxy.Shutdown(t.Context())
		_ = b.store.Close()
	})
	return b
}

func serve(w http.ResponseWriter, file string) {
	h, status := w.Header(), http.StatusOK
	h.Set("Cache-Control", "max-age=60")
	h.Set("Content-Type", "text/plain")
	if head, body, found := strings.Cut(file, "\n\n"); found {
		for line := range strings.SplitSeq(head, "\n") {
			name, value, _ := strings.Cut(line, ": ")
			h.Set(name, value)
		}
		_, _ = fmt.Sscan(h.Get("Status"), &status)
		file = body
	} else if file == "" {
		status = http.StatusNotFound
	}
	if !strings.HasPrefix(file, "<") {
		h.Set("Content-Length", fmt.Sprint(len(file)))
		w.WriteHeader(status)
		_, _ = io.WriteString(w, file)
		return
	}
	h.Set("Content-Type", "text/html")
	h.Set("Content-Encoding", "gzip")
	zipped, _ := gzip.NewWriterLevel(w, gzip.HuffmanOnly)
	_, _ = io.WriteString(zipped, file)
	_ = zipped.Close()
}

func from(files map[string]string) func(string) string {
	return func(path string) string { return files[path] }
}

// run takes a path on the site, or a list.
func (b *bench) run(source string, request api.WarmJob) api.WarmReport {
	b.Helper()
	request.List = "list"
	if strings.HasPrefix(source, "/") {
		request.URL, request.List = b.site+source, ""
	}
	b.asked = nil
	j, err := NewJob(request, netip.IPv6Loopback(), b.venue)
	if err == nil && request.List != "" {
		err = j.ReadList(strings.NewReader(strings.ReplaceAll(source, "SITE", b.site)))
	}
	if err != nil {
		return api.WarmReport{Error: err.Error()}
	}
	defer j.Close()
	return j.Run(context.Background())
}

func (b *bench) wantAsked(want string) {
	b.Helper()
	if slices.Sort(b.asked); strings.Join(b.asked, " ") != want {
		b.Errorf("the origin was asked for\n%s, want\n%s", strings.Join(b.asked, " "), want)
	}
}

var expo = map[string]string{
	"/":           `<link rel=stylesheet href=a.css><a href=/talks>x</a><a href=talks/>x</a><a href=http://other.example/>x</a><video src=v/all.m3u8>`,
	"/a.css":      `@import "b.css";`,
	"/b.css":      `a{src:url(f.woff2)} @import "a.css";`,
	"/f.woff2":    "font",
	"/talks":      "Status: 301\nLocation: /talks/\n\n",
	"/talks/":     `<script src=../app.js></script><a href=/>home</a>`,
	"/app.js":     `import "./lib.js"; x = "/not-there.png"`,
	"/lib.js":     "1",
	"/v/all.m3u8": "#EXTM3U\nlow.m3u8",
	"/v/low.m3u8": "#EXTM3U\n#EXT-X-TARGETDURATION:2\n0.ts\n#EXT-X-ENDLIST",
	"/v/0.ts":     "segment",
	"/map.xml":    "<sitemapindex><loc>SITE/pages</loc>\n<loc>SITE/gone</loc>\n<loc>SITE/map.xml</loc></sitemapindex>",
	"/pages":      "<urlset><loc>SITE/talks/</loc><loc>SITE/talks/</loc></urlset>",
	"/urls":       "SITE/a.css\nSITE/talks",
}

func TestEachFileOfASiteIsFetchedOnce(t *testing.T) {
	b := newBench(t, from(expo))
	got := b.run("/", api.WarmJob{Warm: api.Warm{All: true, Pin: true}})
	b.wantAsked("/ /a.css /app.js /b.css /f.woff2 /lib.js /not-there.png /talks /talks/ /v/0.ts /v/all.m3u8 /v/low.m3u8")
	if got.Warmed != 10 || got.URLs != 10 || got.Done != 10 || got.Failures+len(got.Advice) > 0 || got.Error != "" || fmt.Sprint(got.Missed) != "[hall-b]" {
		t.Errorf("got %+v", got)
	}
	if !b.store.Pinned(b.site + "/talks") {
		t.Error("the redirect is not pinned")
	}
}

func TestWhatEachKindOfSourceLeadsTo(t *testing.T) {
	b := newBench(t, from(expo))
	b.run("/v/all.m3u8", api.WarmJob{})
	b.wantAsked("/v/0.ts /v/all.m3u8 /v/low.m3u8")
	b.run("SITE/a.css", api.WarmJob{})
	b.wantAsked("/a.css")
	b.run("SITE/a.css", api.WarmJob{Follow: true})
	b.wantAsked("/a.css /b.css /f.woff2")
	got := b.run("/urls", api.WarmJob{Warm: api.Warm{Pin: true}})
	if b.wantAsked("/a.css /talks /talks/ /urls"); got.Warmed != 2 || b.store.Pinned(b.site+"/urls") {
		t.Errorf("the list itself was kept, or got %+v", got)
	}
	got = b.run("/map.xml", api.WarmJob{Depth: new(0)})
	b.wantAsked("/app.js /gone /lib.js /map.xml /map.xml /not-there.png /pages /talks/")
	if len(got.Failed) != 2 || got.Failed[0].Line != 2 || !strings.Contains(got.Failed[1].Reason, "another index") {
		t.Errorf("got %+v", got)
	}
	for source, want := range map[string]string{"/gone": "404", "# nothing": "no URLs", strings.Repeat("a.b/c\n", MaxFiles+1): "over 200000"} {
		if got := b.run(source, api.WarmJob{}); !strings.Contains(got.Error, want) {
			t.Errorf("%.20q: got %q, want %q", source, got.Error, want)
		}
	}
}

func TestADryRunStoresNothingAndGivesTheSize(t *testing.T) {
	b := newBench(t, from(expo))
	dry := b.run("/", api.WarmJob{DryRun: true})
	if b.store.Stats().Objects != 0 || slices.Contains(b.asked, "/v/0.ts") || slices.Contains(b.asked, "/f.woff2") {
		t.Errorf("it stored something, or downloaded media: %q", b.asked)
	}
	if wet := b.run("/", api.WarmJob{}); dry.Bytes != wet.Bytes || dry.Warmed != wet.Warmed || dry.Room.Bytes != 32<<20 || dry.Error != "" {
		t.Errorf("got %+v, and then %+v", dry, wet)
	}
	b.venue.Room.Bytes = dry.Bytes - 1
	if got := b.run("/", api.WarmJob{DryRun: true}); !strings.Contains(got.Error, "does not fit") {
		t.Errorf("got %+v", got)
	}
}

func TestASiteWithNoEndStops(t *testing.T) {
	b := newBench(t, func(path string) string {
		if path == "/big.zip" {
			return strings.Repeat("x", 2<<20)
		} else if strings.HasPrefix(path, "/frame") {
			return "<iframe src=" + path + "x>"
		}
		return "<a href=" + path + "a></a><a href=" + path + "b></a>"
	})
	for _, c := range []struct {
		source  string
		request api.WarmJob
		warmed  int
		said    string
	}{
		{"/", api.WarmJob{Depth: new(3)}, 15, "beyond the depth of 3"},
		{"/", api.WarmJob{MaxFiles: 9}, 10, "raise -max-files"},
		{"/", api.WarmJob{MaxBytes: 1}, 0, "raise -max-size"},
		{"/frame", api.WarmJob{}, maxNesting + 1, "left out"},
		{"SITE/big.zip\nSITE/small", api.WarmJob{MaxBytes: 1 << 20}, 1, "raise -max-size"},
	} {
		if got := b.run(c.source, c.request); got.Warmed != c.warmed || !strings.Contains(fmt.Sprint(got), c.said) {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func TestWhatWillNotWorkOfflineIsNamedWithItsFix(t *testing.T) {
	b := newBench(t, from(map[string]string{
		"/": "Cache-Control: max-age=0, must-revalidate\nETag: \"1\"\n\n<img src=//cdn.example/a.png><img src=//cdn.example/b.png><img src=away.png>" +
			"<img src=gone.png><a href=own></a><a href=temporary></a><a href=words></a><video src=live.m3u8></video><a href=down></a>",
		"/away.png":  "Status: 301\nLocation: http://cdn.example/c.png\n\n",
		"/own":       "Cache-Control: private\n\n<img src=//cdn.example/a.png><img src=behind.png>",
		"/temporary": "Status: 302\nLocation: /\nCache-Control: no-store\n\n",
		"/words":     "Vary: Accept-Language\n\nwords",
		"/live.m3u8": "#EXTM3U\n#EXT-X-TARGETDURATION:2", "/behind.png": "png", "/down": "Status: 503\nCache-Control: no-store\n\n",
	}))
	b.venue.Sites = []proxy.Site{{Name: "expo", Hosts: []string{strings.TrimPrefix(b.site, "http://")}}}
	for _, dry := range []bool{true, false} {
		got := b.run("/", api.WarmJob{DryRun: dry})
		var kinds []string
		for _, a := range got.Advice {
			kinds = append(kinds, fmt.Sprint(a.Kind, " ", a.Count))
		}
		slices.Sort(kinds)
		if want := "[broken 1 live 1 must-revalidate 1 not-stored 1 other-host 3 redirect 1 vary 1]"; fmt.Sprint(kinds) != want {
			t.Errorf("got %s, want %s", kinds, want)
		}
		if got.Warmed != 4 || len(got.Failed) != 1 || got.Failed[0].From != b.site+"/" || !strings.Contains(fmt.Sprint(got.Advice), "serve_stale '1' in the config site expo") {
			t.Errorf("got %+v", got)
		}
	}
}

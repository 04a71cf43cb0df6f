//go:build system

package mirrors

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

const (
	allPresets = "list preset 'apt windows-update office xbox playstation nintendo blizzard steam'"
	otherCDN   = "edge.cdn.example"
)

var game = rig.Content{Name: "game", Size: 8 << 20}

// A download is one way in which a service hands out the game. Its hosts are
// names for the test's own server.
type download struct {
	name, path string
	hosts      []string
	redirect   bool
	etag       func(r *http.Request) string
}

func byHost(r *http.Request) string { return `"` + r.Host + `"` }
func byEdge(*http.Request) string   { return `"` + rand.Text() + `"` }
func steady(*http.Request) string   { return `"one"` }
func untagged(*http.Request) string { return "" }

var downloads = []download{
	{"redirect with a fresh token", "/a/game.pkg", []string{"gst.prod.dl.playstation.net"}, true, steady},
	{"ETag by host", "/b/game", []string{"assets1.xboxlive.com", "assets2.xboxlive.com", "d1.xboxlive.com"}, false, byHost},
	{"ETag by edge", "/tpr/wow/data/0a/1b/0a1b", []string{"level3.blizzard.com", "eu.cdn.blizzard.com"}, false, byEdge},
	{"redirect and ETag by edge", "/filestreamingservice/files/c", []string{"dl.delivery.mp.microsoft.com"}, true, byEdge},
	{"sgst", "/d/game.pkg", []string{"sgst.prod.dl.playstation.net"}, false, steady},
	{"psnobj", "/e/game.pkg", []string{"psnobj.prod.dl.playstation.net"}, false, steady},
	{"edgesuite", "/f/game.pkg", []string{"gs2.ww.prod.dl.playstation.net.edgesuite.net"}, false, steady},
	{"Office", "/pr/g/Office/Data/16.0.1.2/stream.x64.x-none.dat", []string{"officecdn.microsoft.com"}, false, byEdge},
	{"Steam, with no validator", "/depot/7/chunk/0a1b", []string{"cache1.steamcontent.com", "cache2.steamcontent.com"}, false, untagged},
}

func serveDownloads(w http.ResponseWriter, r *http.Request) {
	for _, d := range downloads {
		switch {
		case d.path != r.URL.Path:
			continue
		case d.redirect && r.Host != otherCDN:
			http.Redirect(w, r, "http://"+otherCDN+d.path+"?token="+rand.Text(), http.StatusFound)
			return
		case d.etag(r) != "":
			w.Header().Set("ETag", d.etag(r))
		}
		w.Header().Set("Content-Type", "application/octet-stream")
		http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(game, 0, game.Size))
		return
	}
	http.NotFound(w, r)
}

// takeInRanges starts each visitor at a place of its own, with a query of its own.
func (d download) takeInRanges(t *testing.T, client *http.Client, visitor int) {
	const step = 512 << 10
	for i := range game.Size / step {
		from := (i + 3*int64(visitor)) * step % game.Size
		url := fmt.Sprintf("http://%s%s?visitor=%d", d.hosts[(visitor+int(i))%len(d.hosts)], d.path, visitor)
		r := get(t, client, url, fmt.Sprintf("Range: bytes=%d-%d", from, from+step-1))
		if n, err := game.Check(strings.NewReader(r.body), from); r.status != http.StatusPartialContent || n != step || err != nil {
			t.Fatalf("%s from %d: status %d, %d bytes, %v", url, from, r.status, n, err)
		}
	}
}

func TestDownloadsCrossTheUplinkOnce(t *testing.T) {
	names := otherCDN
	for _, d := range downloads {
		names += " " + strings.Join(d.hosts, " ")
	}
	v := newVenue(t, 2, rig.WebAddress+" "+names)
	v.Web.Serve(t, ":80", http.HandlerFunc(serveDownloads))
	v.start(allPresets, "")
	for _, d := range downloads {
		t.Run(d.name, func(t *testing.T) {
			before := v.uplinkBytes(t)
			for visitor := range 4 {
				if visitor == 1 {
					v.awaitHints(t)
				}
				d.takeInRanges(t, &http.Client{Transport: v.aps[visitor%2].Visitor.Transport(t, rig.WebAddress)}, visitor)
			}
			wantOnce(t, v.uplinkBytes(t)-before, game.Size)
		})
	}
}

// Steam dials the address of its beacon, where no server is.
func TestSteamFindsTheCacheByItsBeacon(t *testing.T) {
	t.Parallel()
	const beacon, server = "10.255.255.254", "cache1.steamcontent.com"
	v := newVenue(t, 1, beacon+" lancache.steamcontent.com\n"+rig.WebAddress+" "+server)
	var requests atomic.Int32
	v.Web.Serve(t, ":80", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		w.Header().Set("Content-Type", "application/octet-stream")
		_, _ = io.WriteString(w, r.Host+r.URL.Path)
	}))
	v.start("list preset steam\n list allow_origin "+beacon, "")
	client := &http.Client{Transport: v.aps[0].Visitor.Transport(t, beacon), Timeout: time.Minute}
	for _, host := range []string{beacon, "lancache.steamcontent.com"} {
		if r := get(t, client, "http://"+host+"/lancache-heartbeat"); r.status != http.StatusNoContent || r.header.Get("X-LanCache-Processed-By") == "" {
			t.Errorf("the heartbeat at %s: %+v", host, r)
		}
	}
	for path, want := range map[string]int32{"/depot/7/chunk/0a1b": 1, "/server-status": 2, "/depot/7/manifest/1/5/2": 2} {
		requests.Store(0)
		for range 2 {
			if r := get(t, client, "http://"+server+path); r.body != server+path {
				t.Errorf("%s: %+v", path, r)
			}
		}
		if got := requests.Load(); got != want {
			t.Errorf("%s: the server had %d requests, want %d", path, got, want)
		}
	}
}

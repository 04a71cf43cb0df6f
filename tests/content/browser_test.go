//go:build system

package content

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-rod/rod"

	"meshcache/tests/internal/browser"
	"meshcache/tests/internal/rig"
)

// film is 60 s of noise in VP8, about 12 MB, so that a seek needs a new range.
const film = "ffmpeg -v error -f lavfi -i 'nullsrc=s=160x120:r=5:d=60,geq=random(1)*255:128:128' -c:v libvpx -deadline realtime -cpu-used 8 -g 5 -crf 4 -b:v 4M "

// watch seeks and plays, and returns the protocol and the position.
const watch = `async () => {
	const film = document.querySelector('video')
	const on = name => new Promise((done, fail) => { film.addEventListener(name, done, { once: true }); film.onerror = () => fail(film.error.message) })
	if (film.readyState < 1) await on('loadedmetadata')
	for (const position of [50, 20]) { film.currentTime = position; await on('seeked') }
	await film.play()
	while (film.currentTime < 20.2) await on('timeupdate')
	film.pause()
	return [document.title, performance.getEntriesByType('navigation')[0].nextHopProtocol, film.videoWidth, Math.floor(film.currentTime / 10)].join(' ')
}`

func TestChromiumOnAnExpoSite(t *testing.T) {
	path := filepath.Join(t.TempDir(), "film.webm")
	(*rig.Host)(nil).Sh(t, film+path)
	if info, err := os.Stat(path); err != nil || info.Size() < 3<<20 {
		t.Fatalf("the film is too small to have several slices: %v, %v", info, err)
	}
	var seeks atomic.Int32
	e := newExpo(t, 2, "", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=2")
		w.Header().Set("ETag", `"1"`)
		switch {
		case r.URL.Path == "/film.webm":
			if asked := r.Header.Get("Range"); asked != "" {
				seeks.Add(1)
			}
			http.ServeFile(w, r, path)
		case r.Host == otherHost:
			_, _ = io.WriteString(w, "<title>shop</title>")
		default:
			page := `<title>expo</title><link rel=icon href="data:,"><video muted preload=metadata src=film.webm></video>`
			http.ServeContent(w, r, "index.html", time.Time{}, strings.NewReader(page))
		}
	}))
	// The site's own certificate is not trusted, so the page can only come through the AP.
	trust := "--ignore-certificate-errors-spki-list=" + e.onAP.pin() + "," + e.unrelated.pin()
	browsers := []*rod.Browser{browser.Start(t, e.aps[0].Visitor, trust), browser.Start(t, e.aps[1].Visitor, trust)}
	visit := func(ap int) {
		t.Helper()
		fresh := browsers[ap].MustIncognito() // with no cache of its own
		defer fresh.MustClose()
		if got := fresh.MustPage(site).MustWaitLoad().MustEval(watch).Str(); got != "expo h2 160 2" {
			t.Errorf("behind AP %d: got %q", ap, got)
		}
	}
	visit(0)
	if seeks.Load() == 0 {
		t.Error("the film was never asked for by range")
	}
	e.visit(e.visitor(0, true), site+"/film.webm") // what the first browser skipped, the second may not
	e.awaitHints(1)
	before := e.agents[0].Status().Bytes.Uplink
	visit(1)
	if first, second := e.agents[0].Status(), e.agents[1].Status(); first.Bytes.Uplink != before || second.Bytes.Uplink != 0 || second.Requests.Peer < 2 {
		t.Fatalf("the second AP cost %d and %d uplink bytes, with %d peer hits", first.Bytes.Uplink-before, second.Bytes.Uplink, second.Requests.Peer)
	}
	if got := browsers[0].MustPage("https://" + otherHost).MustWaitLoad().MustEval("() => document.title").Str(); got != "shop" {
		t.Errorf("the unrelated site shows %q", got)
	}

	e.visit(e.visitor(1, true), site+"/film.webm") // the next browser may read further than the last
	e.cutUplink()
	time.Sleep(2 * time.Second) // for everything to expire
	visit(0)
	visit(1)
}

//go:build system

package content

import (
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/proto"

	"meshcache/tests/internal/browser"
	"meshcache/tests/internal/rig"
)

// hosting sends what popular static hosts do on a page, and nothing on other files.
const hosting = `listen 8443 ssl; ssl_certificate %s; ssl_certificate_key %s; absolute_redirect off; access_log %s;
	gzip_types text/css text/javascript application/javascript application/vnd.apple.mpegurl;
	location ~ \.html$ { add_header Cache-Control "public, max-age=0, must-revalidate"; }`

// A project is the site in testdata, built by Vite and served by nginx.
type project struct {
	t         *testing.T
	dir, root string
	log       string
}

func (e *expo) hostProject() *project {
	p := &project{t: e.t, dir: e.t.TempDir()}
	p.log = filepath.Join(p.dir, "access.log")
	p.root = e.startNginx(fmt.Sprintf(hosting, e.atOrigin.certPath, e.atOrigin.keyPath, p.log)).root
	(*rig.Host)(nil).Sh(e.t, fmt.Sprintf(`cd testdata/site; npm install --no-package-lock --ignore-scripts --no-audit --no-fund --prefer-offline --loglevel=error
		tar -c --exclude node_modules . | tar -xC %[1]s; ln -s "$PWD/node_modules" %[1]s; cd %[1]s; ./build; cp -r dist %[2]s`, p.dir, p.root))
	return p
}

// edit rebuilds the site, and publishes the files that differ.
func (p *project) edit(script string) {
	(*rig.Host)(nil).Sh(p.t, fmt.Sprintf(`cd %s; %s; node_modules/.bin/vite build; cd dist
		find . -type f | while read -r file; do cmp -s "$file" "%[3]s/$file" || cp "$file" "%[3]s/$file"; done`, p.dir, script, p.root))
}

// sent returns the files whose bodies nginx has sent since the last call, and their bytes.
func (p *project) sent() (files []string, bytes int64) {
	log, err := os.ReadFile(p.log)
	rig.Must(p.t, err)
	rig.Must(p.t, os.Truncate(p.log, 0))
	for line := range strings.Lines(string(log)) {
		var (
			path         string
			status, size int64
		)
		_, request, _ := strings.Cut(line, `"`)
		_, err := fmt.Sscanf(request, `GET %s HTTP/1.1" %d %d`, &path, &status, &size)
		if rig.Must(p.t, err); status == http.StatusOK || status == http.StatusPartialContent {
			if strings.HasSuffix(path, "/") {
				path += "index.html"
			}
			files, bytes = append(files, path), bytes+size
		}
	}
	slices.Sort(files)
	return files, bytes
}

func (p *project) files() (files []string, bytes int64) {
	rig.Must(p.t, filepath.Walk(p.root, func(path string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			files, bytes = append(files, strings.TrimPrefix(path, p.root)), bytes+info.Size()
		}
		return err
	}))
	slices.Sort(files)
	return files, bytes
}

// browseInChromium is as [browser.Firefox.Browse].
func browseInChromium(b *rod.Browser, script string, urls ...string) (results, failed []string) {
	session := b.MustIncognito()
	defer session.MustClose()
	tab, cancel := session.MustPage().WithCancel()
	var watching sync.WaitGroup
	watching.Go(tab.EachEvent(func(e *proto.NetworkResponseReceived) {
		if e.Response.Status >= http.StatusBadRequest {
			failed = append(failed, fmt.Sprint(e.Response.URL, ": ", e.Response.Status))
		}
	}, func(e *proto.NetworkLoadingFailed) {
		if !e.Canceled {
			failed = append(failed, fmt.Sprint(e.Type, ": ", e.ErrorText))
		}
	}))
	for _, url := range urls {
		results = append(results, tab.MustNavigate(url).MustWaitLoad().MustEval("() => "+script).Str())
	}
	cancel()
	watching.Wait()
	return results, failed
}

// roamer returns a host that can be put behind any AP, in place of that AP's own
// visitor. Browsers are dear to start, and do not notice the move.
func (e *expo) roamer() (_ *rig.Host, moveTo func(ap int)) {
	laptop, air := rig.NewHost(e.t, "laptop"), rig.NewHost(e.t, "air")
	rig.Cable(e.t, laptop, "eth0", air, "radio")
	laptop.SetHosts(e.t, rig.WebAddress+" "+siteHost)
	laptop.Sh(e.t, "ip addr add 10.0.3.1/16 dev eth0; ip route add default via 10.0.0.1")
	for i, ap := range e.aps {
		ap.Visitor.Sh(e.t, fmt.Sprintf("ip link set eth0 down; ip link set eth0 netns %s name ap%d", air.Name, i))
		air.Sh(e.t, fmt.Sprintf("ip link add cell%d up type bridge; ip link set ap%[1]d up master cell%[1]d", i))
	}
	return laptop, func(ap int) { air.Sh(e.t, fmt.Sprint("ip link set radio master cell", ap)) }
}

func TestOneCommandPutsTheWholeSiteOnEveryAP(t *testing.T) {
	t.Parallel()
	e := newExpo(t, 3, "", nil)
	p := e.hostProject()
	for i, agent := range e.agents {
		agent.Reload(fmt.Sprintf("option name ap%d\n%s option origin %s:8443\n option serve_stale 1", i, e.config, site))
	}
	e.awaitMembers("ap0 ap1 ap2")
	e.agents[2].Stop(syscall.SIGKILL)
	e.awaitMembers("ap0 ap1")

	var said string
	crossed := e.uplinkCost(func() {
		said = e.mustWarm(0, "-all", "-pin", site+"/")
		e.agents[2].Start()
		e.awaitStanding(2, "whole whole whole")
	})
	files, size := p.files()
	sent, bodies := p.sent()
	t.Logf("%d files of %d bytes: %d bytes of bodies, and %d on the uplink\n%s", len(files), size, bodies, crossed, said)
	if !slices.Equal(sent, files) {
		t.Errorf("the origin sent %q, want each of %q once", sent, files)
	}
	if bodies > size-200_000 || crossed > bodies+bodies/10+100_000 {
		t.Error("the scripts were not compressed, or more than the site crossed the uplink")
	}
	if !strings.Contains(said, "Not reached: ap2") || strings.Contains(said, "offline") {
		t.Error("the AP that was down is not named, or something is said not to work")
	}

	e.cutUplink()
	laptop, moveTo := e.roamer()
	chromium := browser.Start(t, laptop, "--ignore-certificate-errors-spki-list="+e.onAP.pin())
	browsers := map[string]func(script string, urls ...string) (results, failed []string){
		"Chromium": func(script string, urls ...string) (_, _ []string) {
			return browseInChromium(chromium, script, urls...)
		},
		"Firefox": browser.StartFirefox(t, laptop).Browse,
	}
	everywhere := func(urls []string, want ...string) {
		t.Helper()
		for ap, agent := range e.agents {
			moveTo(ap)
			for name, browse := range browsers {
				before := agent.Status().Requests
				got, failed := browse("check()", urls...)
				if now := agent.Status().Requests; !slices.Equal(got, want) || len(failed) > 0 || now.Hit == before.Hit || now.Peer > before.Peer {
					t.Errorf("%s at AP %d: got %q, and these failed: %q; the AP's counts went from %+v to %+v", name, ap, got, failed, before, now)
				}
			}
		}
	}
	everywhere([]string{site, site + "/agenda", site + "/film/"},
		"Welcome, 1 font", "Agenda, Keynote at nine, 1 font", "Film, 1 font, 160 wide at 21, 320 wide at 9")

	e.mendUplink()
	p.edit("sed -i 's/at nine/at eleven/' agenda/index.html")
	p.sent() // what was tried during the outage
	said = e.mustWarm(1, "-all", "-pin", site)
	if sent, _ := p.sent(); !slices.Equal(sent, []string{"/agenda/index.html"}) {
		t.Errorf("after an edit the origin sent %q\n%s", sent, said)
	}
	e.awaitStanding(0, "whole whole whole")
	e.cutUplink()
	everywhere([]string{site + "/agenda/"}, "Agenda, Keynote at eleven, 1 font")
}

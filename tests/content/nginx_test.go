//go:build system

package content

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

// nginxConfig sets no header, and compresses as Debian's own file does.
const nginxConfig = `daemon off; master_process off; pid %[1]s/pid; events {}
http {
	include /etc/nginx/mime.types; default_type application/octet-stream; access_log off; sendfile on; gzip on;
	server { listen 80; root %[1]s/www; %[2]s }
}`

// A website is a real nginx on the web's port 80.
type website struct {
	t    *testing.T
	root string
}

func (e *expo) startNginx(locations string) website {
	dir := e.t.TempDir()
	config := filepath.Join(dir, "nginx.conf")
	rig.Must(e.t, os.WriteFile(config, fmt.Appendf(nil, nginxConfig, dir, locations), 0o600))
	cmd := e.Web.Command("/usr/sbin/nginx", "-e", "stderr", "-c", config)
	cmd.Stderr = e.t.Output()
	rig.Must(e.t, cmd.Start())
	e.t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	rig.Eventually(e.t, "nginx listens", func() bool { return e.Web.Sh(e.t, "ss -tlnH sport = 80") != "" })
	return website{e.t, filepath.Join(dir, "www")}
}

// published is long ago, so that a guessed lifetime is long. nginx makes an
// ETag of the date and the size, so files of one size also share that.
var published = time.Now().Add(-100 * day)

// publish adds a file, and returns its URL.
func (w website) publish(name, content string) string {
	path := filepath.Join(w.root, name)
	rig.Must(w.t, os.MkdirAll(filepath.Dir(path), 0o755))
	rig.Must(w.t, os.WriteFile(path, []byte(content), 0o644))
	rig.Must(w.t, os.Chtimes(path, published, published))
	return "http://" + rig.WebName + "/" + name
}

// noise is text that does not compress.
func noise(name string, size int64) string {
	bytes := make([]byte, size)
	_, _ = rig.Content{Name: name, Size: size}.ReadAt(bytes, 0)
	return string(bytes)
}

// withField sets a field of a request, unless the value is empty.
func withField(name, value string) func(*http.Request) {
	return func(r *http.Request) {
		if value != "" {
			r.Header.Set(name, value)
		}
	}
}

// nginx does not compress for a request with Via, and sends no Vary when it does.
func TestNginxStillCompresses(t *testing.T) {
	t.Parallel()
	e := newExpo(t, 1, "", nil)
	var page strings.Builder
	for i := range 6000 {
		fmt.Fprintf(&page, "<tr><td>Stand %d</td><td>Hall %d</td></tr>\n", i, i%7)
	}
	url, visitor := e.startNginx("").publish("stands.html", page.String()), e.visitor(0, false)

	var got seen
	if cost := e.uplinkCost(func() { got = e.visit(visitor, url, withField("Accept-Encoding", "gzip")) }); cost > int64(page.Len()/3) {
		t.Errorf("%d bytes crossed the uplink for a page of %d", cost, page.Len())
	}
	inflating, err := gzip.NewReader(strings.NewReader(got.body))
	rig.Must(t, err)
	if text, err := io.ReadAll(inflating); err != nil || string(text) != page.String() {
		t.Errorf("the page inflates to %d other bytes: %v", len(text), err)
	}
	if got := e.visit(visitor, url); got.body != page.String() {
		t.Errorf("a client that did not ask for gzip got %.20q, as %q", got.body, got.cacheStatus)
	}
}

func TestStaticFilesAreCachedForVisitorsWithCookies(t *testing.T) {
	t.Parallel()
	e := newExpo(t, 2, "", nil)
	web := e.startNginx("")
	const size = 100_000
	files := map[string]string{}
	for _, name := range []string{"site.css", "app.js", "logo.png", "hall.jpg", "plan.svg", "stage.webp", "favicon.ico", "text.woff2", "old.woff", "older.ttf"} {
		files[web.publish("static/"+name, noise(name, size))+"?v=3"] = noise(name, size)
	}
	load := func(ap int, cookie string) {
		visitor := e.visitor(ap, false)
		for url, content := range files {
			cost := e.uplinkCost(func() {
				if got := e.visit(visitor, url, withField("Cookie", cookie), withField("Accept-Encoding", "gzip, deflate")); got.body != content {
					t.Errorf("%s with %q: got %d, and %d other bytes", url, cookie, got.status, len(got.body))
				}
			})
			if first := cookie == "session=ada"; first != (cost > size/10) {
				t.Errorf("%s with %q behind AP %d: %d bytes crossed the uplink", url, cookie, ap, cost)
			}
		}
	}
	load(0, "session=ada")
	load(0, "session=bob; _ga=1")
	load(0, "")
	e.awaitHints(1)
	load(1, "session=eve")
}

// Every visitor's page has the same validators, so nginx answers 304 to a
// question about another's.
func TestAPageChosenByACookieIsNeverShared(t *testing.T) {
	t.Parallel()
	e := newExpo(t, 2, "", nil)
	const byCookie = "try_files /pages/session-$cookie_session =404;"
	web := e.startNginx(fmt.Sprintf(`location /page/ { default_type text/html; %[1]s }
		location /json/ { default_type application/json; %[1]s }
		location /text/ { default_type text/plain; %[1]s }
		location /pdf/ { default_type application/pdf; %[1]s }
		location /no-cache/ { default_type text/html; add_header Cache-Control no-cache; %[1]s }`, byCookie))
	for _, name := range []string{"ada", "bob"} {
		web.publish("pages/session-"+name, "the ticket of "+name)
	}
	web.publish("pages/session-", "the ticket of who")
	cookies := map[string]string{"ada": "session=ada", "bob": "session=bob"}
	visitors := []*http.Client{e.visitor(0, false), e.visitor(1, false)}
	for _, kind := range []string{"page", "json", "text", "pdf", "no-cache"} {
		for _, order := range [][]string{{"ada", "bob", "who", "ada"}, {"who", "ada", "bob", "who"}} {
			url := fmt.Sprintf("http://%s/%s/first-%s", rig.WebName, kind, order[0])
			for ap, visitor := range visitors {
				for _, name := range order {
					if got := e.visit(visitor, url, withField("Cookie", cookies[name])); got.body != "the ticket of "+name {
						t.Errorf("%s behind AP %d: %s got %q, as %q", url, ap, name, got.body, got.cacheStatus)
					}
				}
			}
		}
	}
}

//go:build system

package content

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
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

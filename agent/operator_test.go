package agent_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"meshcache/agent"
	"meshcache/agent/internal/api"
	"meshcache/lab/ports"
)

// An operated agent runs in this process, in front of an origin of its own.
type operated struct {
	*testing.T
	agent.Tools
	dir, status, origin string
	visitor             *http.Client
	printed             bytes.Buffer
	reload              chan os.Signal
}

func operate(t *testing.T, options string) *operated {
	t.Parallel()
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		if r.URL.Path == "/ticket" {
			w.Header().Set("Cache-Control", "private")
		}
		_, _ = w.Write(make([]byte, 1000))
	}))
	t.Cleanup(origin.Close)
	o := &operated{T: t, dir: t.TempDir(), origin: origin.URL, reload: make(chan os.Signal)}
	port, release, err := ports.Reserve()
	o.must(err)
	t.Cleanup(release)
	addresses := [...]string{fmt.Sprint("127.0.0.2:", port), fmt.Sprint("127.0.0.3:", port)}
	o.status = addresses[1]
	o.visitor = &http.Client{Transport: &http.Transport{Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: addresses[0]}), DisableKeepAlives: true}}
	o.Tools = o.tools("config", fmt.Sprintf("option listen %s\noption cache_dir %q\n%s", addresses[0], o.dir+"/cache", strings.ReplaceAll(options, "DIR", o.dir)))

	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() {
		ended <- agent.Run(ctx, agent.Options{ConfigPath: o.ConfigPath, Reload: o.reload, Log: io.Discard})
	}()
	t.Cleanup(func() {
		cancel()
		o.must(<-ended)
	})
	o.eventually("the agent answers", func() bool { return o.Status(ctx) == nil })
	return o
}

// tools writes a config file for the agent's status address.
func (o *operated) tools(name, options string) agent.Tools {
	path := filepath.Join(o.dir, name)
	o.must(os.WriteFile(path, fmt.Appendf(nil, "config meshcache\noption status_listen %s\n%s\n", o.status, options), 0o600))
	return agent.Tools{ConfigPath: path, Output: &o.printed}
}

func (o *operated) must(err error) {
	o.Helper()
	if err != nil {
		o.Fatal(err)
	}
}

func (o *operated) eventually(what string, holds func() bool) {
	o.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			o.Fatalf("gave up waiting until %s; last printed:\n%s", what, &o.printed)
		}
	}
}

func (o *operated) prints(command func(context.Context) error, texts ...string) bool {
	o.Helper()
	o.printed.Reset()
	o.must(command(o.Context()))
	for _, text := range texts {
		if !strings.Contains(o.printed.String(), text) {
			return false
		}
	}
	return true
}

func (o *operated) visit(paths ...string) {
	for _, path := range paths {
		response, err := o.visitor.Get(o.origin + path)
		o.must(err)
		_, err = io.Copy(io.Discard, response.Body)
		o.must(errors.Join(err, response.Body.Close()))
	}
}

func (o *operated) call(method, path, token, body string) (int, string) {
	request, err := http.NewRequest(method, "http://"+o.status+path, strings.NewReader(body))
	o.must(err)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	o.must(err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	o.must(err)
	return response.StatusCode, string(answer)
}

func (o *operated) awaitStored(want string) {
	o.Helper()
	o.eventually("the store holds "+want, func() bool {
		var found api.Objects
		_, body := o.call("GET", "/api/v1/objects?sort=url", "", "")
		o.must(json.Unmarshal([]byte(body), &found))
		var paths []string
		for _, object := range found.Objects {
			paths = append(paths, strings.TrimPrefix(object.URL, o.origin))
		}
		return strings.Join(paths, " ") == want
	})
}

func TestFiguresEqualTheTraffic(t *testing.T) {
	o := operate(t, "option name hall\noption access_log DIR/access.log")
	o.visit("/a")
	o.awaitStored("/a")
	o.visit("/a", "/a", "/ticket")
	o.eventually("status has it all", func() bool {
		return o.prints(o.Status, "hall is healthy", "4: 2 hit, 0 peer, 1 miss, 1 pass, 0 error", "3.91 KiB: 50% from this AP",
			"1.95 KiB fetched; 1.95 KiB saved", "0.98 KiB in 1 request: Private to one visitor", "1 object,")
	})
	o.JSON = true
	if !o.prints(o.Status, `"saved": 2000`) || !json.Valid(o.printed.Bytes()) {
		t.Errorf("status -json printed %s", &o.printed)
	}
	for path, want := range map[string]string{
		"/metrics":        `meshcache_requests_total{outcome="hit"} 2`,
		"/api/v1/venue":   `"saved":2000},"uncached_bytes":1000,"objects":1`,
		"/api/v1/victims": `"fresh":true,"local":3,"external":0`,
		"/api/v1/history": `"from_store":2000`,
	} {
		o.eventually(path+" has "+want, func() bool {
			_, body := o.call("GET", path, "", "")
			return strings.Contains(body, want)
		})
	}
	o.eventually("the access log has it all", func() bool {
		log, _ := os.ReadFile(o.dir + "/access.log")
		return bytes.Count(log, []byte("\n")) == 4 && bytes.Count(log, []byte("TCP_HIT/200 1000 GET "+o.origin+"/a ")) == 2
	})
}

func TestTheOwnerPurgesWithNoTokenSet(t *testing.T) {
	o := operate(t, "")
	o.visit("/a", "/a2", "/maps/1", "/maps/2", "/caf%C3%A9%20%7Bmenu%7D")
	o.awaitStored("/a /a2 /caf%C3%A9%20%7Bmenu%7D /maps/1 /maps/2")
	if status, body := o.call("POST", "/api/v1/purge", "", `{"all": true}`); status != 403 || !strings.Contains(body, "no admin_token") {
		t.Errorf("loopback got %d %s", status, body)
	}
	if err := o.PurgePrefix(t.Context(), ""); err == nil {
		t.Error("an empty prefix was taken")
	}
	o.must(o.Purge(t.Context(), o.origin+"/a"))
	o.must(o.Purge(t.Context(), " "+o.origin+"/café {menu}#top\r\n"))
	o.awaitStored("/a2 /maps/1 /maps/2")
	if !o.prints(func(ctx context.Context) error { return o.PurgePrefix(ctx, o.origin+"/maps/") }, "Purged 2 objects") {
		t.Errorf("purge printed %s", &o.printed)
	}
	o.awaitStored("/a2")
	o.must(o.PurgeAll(t.Context()))
	o.awaitStored("")
}

// moveCache changes cache_dir, and returns the folder that is then in use.
func (o *operated) moveCache(from, to string) string {
	config, err := os.ReadFile(o.ConfigPath)
	o.must(err)
	o.must(os.WriteFile(o.ConfigPath, bytes.Replace(config, []byte(from), []byte(to), 1), 0o600))
	o.reload <- syscall.SIGHUP
	o.reload <- syscall.SIGHUP // is taken only when the first is done
	var status api.Status
	_, body := o.call("GET", "/api/v1/status", "", "")
	o.must(json.Unmarshal([]byte(body), &status))
	return status.Store.Dir
}

func TestPurgesReachADiskThatWasAway(t *testing.T) {
	for left, others := range map[string]int{"/b": 0, "": 300} { // too many become a purge of everything
		t.Run(fmt.Sprint(others), func(t *testing.T) {
			o := operate(t, "")
			o.visit("/a", "/b", "/maps/1")
			o.awaitStored("/a /b /maps/1")
			disk, unmounted := o.dir+"/cache", "/media"+o.dir
			ram := o.moveCache(disk, unmounted)
			if !strings.HasPrefix(ram, "/dev/shm/") {
				t.Fatalf("with no disk, the cache is in %s", ram)
			}
			o.awaitStored("")
			o.must(o.Purge(t.Context(), o.origin+"/a"))
			o.must(o.PurgePrefix(t.Context(), o.origin+"/maps/"))
			for i := range others {
				o.must(o.Purge(t.Context(), fmt.Sprint(o.origin, "/other/", i)))
			}
			o.moveCache(unmounted, disk)
			o.eventually("the RAM is given back", func() bool {
				_, err := os.Stat(ram)
				return err != nil
			})
			o.visit("/c")
			o.awaitStored(strings.TrimSpace(left + " /c"))
		})
	}
}

func TestAnotherConfigNeedsTheToken(t *testing.T) {
	o := operate(t, "option admin_token right")
	o.must(o.tools("none", "").Status(t.Context()))
	o.must(o.tools("right", "option admin_token right").PurgeAll(t.Context()))
	for _, options := range []string{"", "option admin_token wrong"} {
		if err := o.tools("other", options).PurgeAll(t.Context()); err == nil || !strings.Contains(err.Error(), "-config") {
			t.Errorf("with %q: %v", options, err)
		}
	}
	if err := o.tools("off", "option status_listen off").Status(t.Context()); !errors.Is(err, api.ErrNotRunning) {
		t.Errorf("with no agent to find: %v", err)
	}
}

func TestBadCallsPurgeNothing(t *testing.T) {
	o := operate(t, "option admin_token right")
	o.visit("/a")
	for body, want := range map[string]string{
		``:                                   "not the JSON",
		`{}`:                                 "exactly one",
		`{"all": false}`:                     "exactly one",
		`{"prefix": " "}`:                    "exactly one",
		`{"url": "http://a/", "all": true}`:  "exactly one",
		`{"uri": "http://a/"}`:               "unknown field",
		`{"all": true} {"url": "http://a/"}`: "more follows",
		`{"url": "expo.example/a"}`:          "not a URL",
		`{"prefix": "http://"}`:              "not a URL",
		strings.Repeat(" ", 70_000):          "is over",
	} {
		if status, answer := o.call("POST", "/api/v1/purge", "right", body); status/100 != 4 || !strings.Contains(answer, want) {
			t.Errorf("%.40s: %d %s", body, status, answer)
		}
	}
	for path, want := range map[string]int{"/api/v1/purge": 405, "/api/v1/objects?limit=x": 400, "/static/..%2Findex.html": 404, "/static/main.js": 200, "/": 200} {
		if status, _ := o.call("GET", path, "right", ""); status != want {
			t.Errorf("GET %s: %d", path, status)
		}
	}
	o.awaitStored("/a")
}

func TestTheProxyIsNoWayRoundTheToken(t *testing.T) {
	o := operate(t, "option admin_token right")
	for path, want := range map[string]int{"/healthz": 200, "/": 401, "/metrics": 401, "/api/v1/status": 401, "/api/v1/venue": 401,
		"/api/v1/history": 401, "/api/v1/event": 401, "/api/v1/report": 401, "/api/v1/objects": 401, "/api/v1/victims": 401} {
		response, err := o.visitor.Get("http://" + o.status + path)
		o.must(err)
		if response.Body.Close(); response.StatusCode != want {
			t.Errorf("%s: %s", path, response.Status)
		}
	}
}

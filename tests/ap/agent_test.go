//go:build system

package ap_test

import (
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"meshcache/tests/internal/rig"
)

func TestItRunsWithNoConfigAndNoRoot(t *testing.T) {
	host := rig.NewHost(t, "laptop")
	origin := host.Serve(t, "127.0.0.1:0", new(rig.Origin))
	home, err := os.MkdirTemp("", "home") // t.TempDir is closed to other users
	rig.Must(t, err)
	defer os.RemoveAll(home)
	host.Sh(t, "cp "+rig.Binary(t, "meshcache")+" "+home+"; chown nobody "+home)
	cmd := host.Command("setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", "env", "-i", "HOME="+home, home+"/meshcache", "run")
	rig.Must(t, cmd.Start())
	defer func() { _ = cmd.Process.Kill() }()
	rig.Eventually(t, "it is ready", func() bool { return host.Command("curl", "-fs", "127.0.0.1:8090/healthz").Run() == nil })
	for _, want := range []string{"stored", "meshcache; hit"} {
		if head := host.Sh(t, "curl -sS -D - -o /dev/null -x 127.0.0.1:3128 http://"+origin+"/5/a"); !strings.Contains(head, want) {
			t.Errorf("want %q, got\n%s", want, head)
		}
	}
	host.Sh(t, "curl -fs 127.0.0.1:8090/api/v1/status | grep '\"on_disk\":true'; test -f "+home+"/.cache/meshcache/index.db")
	rig.Must(t, cmd.Process.Signal(syscall.SIGTERM))
	rig.Must(t, cmd.Wait())
}

func TestABadReloadKeepsTheFormerConfig(t *testing.T) {
	host := rig.NewHost(t, "ap")
	base, c := "http://"+host.Serve(t, "127.0.0.1:8000", new(rig.Origin)), rig.Content{Name: "kept", Size: 100_000}
	agent := rig.StartAgent(t, host, "option name first\n option listen 127.0.0.1:3128")
	fetch := func(want string) {
		t.Helper()
		if status, err := c.Fetch(agent.Client(), base); err != nil || !strings.Contains(status, want) {
			t.Errorf("got %q, %v; want %q", status, err, want)
		}
	}
	fetch("stored")
	for config, reason := range map[string]string{"option nmae second": "did you mean name", "option listen 127.0.0.1:8000": "already in use"} {
		if agent.Reload(config) || agent.Status().Name != "first" || !strings.Contains(agent.Log(), reason) {
			t.Errorf("%q was taken, or refused without saying %q", config, reason)
		}
		fetch("; hit")
	}
	if agent.Proxy = "127.0.0.1:3130"; !agent.Reload("option name second\n option listen "+agent.Proxy) || agent.Status().Name != "second" {
		t.Error("a good config was not taken")
	}
	fetch("; hit")
}

func TestAStopCutsDownloadsVisiblyAndKeepsTheCache(t *testing.T) {
	host := rig.NewHost(t, "ap")
	base := "http://" + host.Serve(t, "127.0.0.1:0", new(rig.Origin))
	agent, kept, long := rig.StartAgent(t, host, ""), rig.Content{Name: "kept", Size: 100}, rig.Content{Name: "long", Size: 1 << 30}
	_, err := kept.Fetch(agent.Client(), base)
	rig.Must(t, err)
	stalled, err := agent.Client().Get(base + long.Path())
	rig.Must(t, err)
	defer stalled.Body.Close()
	if code := agent.Stop(syscall.SIGTERM); code != 0 || stalled.StatusCode != http.StatusOK {
		t.Errorf("exit code %d", code)
	}
	if n, err := long.Check(stalled.Body, 0); err == nil {
		t.Errorf("%d bytes looked whole", n)
	}
	agent.Start()
	if status, err := kept.Fetch(agent.Client(), base); err != nil || !strings.Contains(status, "; hit") {
		t.Errorf("after a restart: %q, %v", status, err)
	}
}

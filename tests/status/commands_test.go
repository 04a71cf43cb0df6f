//go:build system

package status

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"meshcache/tests/internal/rig"
)

func TestPurgeReachesANodeThatWasAway(t *testing.T) {
	t.Parallel()
	h := newHall(t, "option name a", "option name b", "option name c")
	a, b, c := h.aps[0], h.aps[1], h.aps[2]
	old, kept := rig.Content{Name: "old", Size: 5000}, rig.Content{Name: "kept", Size: 6000}
	for _, ap := range h.aps {
		h.fetch(ap, old)
		h.fetch(ap, kept)
		rig.Eventually(t, "both are stored", func() bool { return ap.Status().Store.Objects == 2 })
	}
	c.Stop(syscall.SIGTERM)
	h.awaitMembers(a, 2)
	expect(t, command(t, a, "status"), 0, "a needs attention", "warning: c is down.", "The venue has saved", "down for")
	expect(t, command(t, a, "purge", origin+old.Path()), 0, "Purged 1 object from this AP. Also done on 1 other AP. c will follow")
	if objects := b.Status().Store.Objects; objects != 1 {
		t.Errorf("b has confirmed the purge, and holds %d objects", objects)
	}

	c.Start()
	h.awaitMembers(b, 3)
	if source := h.fetch(b, old); source != "miss" {
		t.Errorf("the purged object came back as a %s", source)
	}
	rig.Eventually(t, "c has caught up", func() bool { return c.Status().Store.Objects == 1 })
	if source := h.fetch(c, kept); source != "hit" {
		t.Errorf("what was not purged is a %s", source)
	}
	expect(t, command(t, b, "purge", "-all"), 0, "Also done on 2 other APs.")
	for _, ap := range h.aps {
		if s := ap.Status(); s.Store.Objects != 0 {
			t.Errorf("%s holds %d objects", s.Name, s.Store.Objects)
		}
	}
	expect(t, command(t, a, "purge"), 2, "say what to purge")
	expect(t, command(t, a, "purge", "-prefix", ""), 2, "say what to purge")
	expect(t, command(t, a, "purge", "-all", origin), 2, "-all purges everything")
}

// asUser returns how to run a command as an ordinary user, and a folder for them.
func asUser(t *testing.T, host *rig.Host, name string) (as func(uid int, args ...string) *exec.Cmd, home string) {
	dir, err := os.MkdirTemp("", "users")
	rig.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	host.Sh(t, fmt.Sprintf("chmod 755 %q; cp %q %[1]q; mkdir -m 777 %[1]q/home", dir, rig.Binary(t, name)))
	home = filepath.Join(dir, "home")
	return func(uid int, args ...string) *exec.Cmd {
		id := fmt.Sprint(uid)
		cmd := host.Command("setpriv", append([]string{"--reuid", id, "--regid", id, "--clear-groups", "--pdeathsig", "KILL", filepath.Join(dir, name)}, args...)...)
		cmd.Dir, cmd.Env = home, append(cmd.Env, "HOME="+home, "XDG_CACHE_HOME=", "TMPDIR="+home)
		return cmd
	}, home
}

// start returns when the default status address answers.
func start(t *testing.T, host *rig.Host, cmd *exec.Cmd) {
	rig.Must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	client := http.Client{Transport: host.Transport(t, "")}
	rig.Eventually(t, "it serves", func() bool {
		response, err := client.Get("http://127.0.0.1:8090/healthz")
		return err == nil && response.Body.Close() == nil
	})
}

func TestWithNoConfigOnlyTheOwnerPurges(t *testing.T) {
	t.Parallel()
	const owner, other = 60001, 60002
	host := rig.NewHost(t, "laptop")
	as, _ := asUser(t, host, "meshcache")
	expect(t, as(owner, "status"), 1, "meshcache is not running")
	start(t, host, as(owner, "run"))
	expect(t, as(owner, "purge", "http://expo.example/a"), 0, "Purged 0 objects")
	expect(t, as(0, "purge", "-all"), 0, "Purged 0 objects")
	expect(t, as(other, "status"), 0, "is healthy")
	expect(t, as(other, "purge", "-all"), 1, "no admin_token", "as root or as the user who runs it")
}

func TestDemoNeedsNoRootAndLeavesNothing(t *testing.T) {
	t.Parallel()
	host := rig.NewHost(t, "demo")
	as, home := asUser(t, host, "meshcache-lab")
	demo := as(60001, "demo")
	start(t, host, demo)
	rig.Eventually(t, "the venue saves traffic", func() bool {
		output, _ := run(t, host.Command(rig.Binary(t, "meshcache"), "status"))
		return missing(output, []string{"The venue has saved", "workshops"}) == nil && missing(output, []string{"saved 0 B"}) != nil
	})
	rig.Must(t, demo.Process.Signal(os.Interrupt))
	rig.Must(t, demo.Wait())
	if left, _ := os.ReadDir(home); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
}

// Package browser drives Debian's Chromium and Firefox for black-box tests.
package browser

import (
	"bufio"
	"context"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/cdp"

	"meshcache/tests/internal/rig"
)

// patience only ever ends a test that is failing anyway.
const patience = 3 * time.Minute

// Start runs a headless Chromium with a new profile until the test ends. It
// needs a host, since Chromium calls home whatever its flags say. A flag given
// here overrides a default one.
func Start(t testing.TB, host *rig.Host, flags ...string) *rod.Browser {
	t.Helper()
	profile := newProfile(t, host)
	cmd := host.Command("chromium", append([]string{
		"--headless", "--no-sandbox", "--no-zygote", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run", "--no-proxy-server",
		"--disable-background-networking", "--disable-component-update", "--disable-extensions", "--disable-sync",
		"--disable-breakpad", "--disable-background-timer-throttling", "--disable-renderer-backgrounding",
		"--no-startup-window", "--hide-scrollbars", "--mute-audio", "--password-store=basic",
		"--remote-debugging-port=0", "--user-data-dir=" + profile,
	}, flags...)...)
	ctx, logPath := launch(t, profile, cmd)

	var endpoint string
	rig.Eventually(t, "Chromium listens; is the package chromium installed?", func() bool {
		endpoint = devToolsURL(logPath)
		return endpoint != ""
	})
	socket := &cdp.WebSocket{Dialer: dialer{host}}
	rig.Must(t, socket.Connect(ctx, endpoint, http.Header{}))
	t.Cleanup(func() { _ = socket.Close() })
	b := rod.New().Context(ctx).Client(cdp.New().Start(socket)).NoDefaultDevice().WithPanic(func(failure any) {
		t.Helper()
		t.Fatal(failure)
	})
	rig.Must(t, b.Connect())
	return b
}

func newProfile(t testing.TB, host *rig.Host) string {
	t.Helper()
	if host == nil {
		t.Fatal("a browser must run in a namespace; use rig.NewHost")
	}
	profile, err := os.MkdirTemp("", "browser") // t.TempDir can be too long for its sockets
	rig.Must(t, err)
	return profile
}

// launch runs a browser until the test ends, and so does the context.
func launch(t testing.TB, profile string, cmd *exec.Cmd) (_ context.Context, logPath string) {
	t.Helper()
	logPath = filepath.Join(profile, "stderr")
	log, err := os.Create(logPath)
	rig.Must(t, err)
	defer log.Close()
	cmd.Stderr, cmd.Env, cmd.SysProcAttr.Setpgid = log, append(cmd.Env, "HOME="+profile, "TMPDIR="+profile), true
	rig.Must(t, cmd.Start())
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(func() {
		cancel()
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
		_ = os.RemoveAll(profile)
	})
	return ctx, logPath
}

func devToolsURL(logPath string) string {
	log, err := os.Open(logPath)
	if err != nil {
		return ""
	}
	defer log.Close()
	for lines := bufio.NewReader(log); ; {
		line, err := lines.ReadString('\n')
		if err != nil {
			return ""
		}
		if url, found := strings.CutPrefix(line, "DevTools listening on "); found {
			return strings.TrimSpace(url)
		}
	}
}

type dialer struct{ host *rig.Host }

func (d dialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	return d.host.Dial(ctx, network, address)
}

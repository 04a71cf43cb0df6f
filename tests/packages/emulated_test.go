//go:build system

package packages

import (
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"meshcache/tests/internal/rig"
)

// A process is an agent that these tests start in a way of their own.
type process struct {
	cmd     *exec.Cmd
	logPath string
}

func start(t *testing.T, cmd *exec.Cmd) process {
	t.Helper()
	log, err := os.CreateTemp(t.TempDir(), "log")
	rig.Must(t, err)
	defer log.Close()
	cmd.Stderr = log
	rig.Must(t, cmd.Start())
	p := process{cmd, log.Name()}
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		if t.Failed() {
			t.Log(read(t, p.logPath))
		}
	})
	rig.Eventually(t, "the agent runs", func() bool { return strings.Contains(read(t, p.logPath), "msg=running") })
	return p
}

func (p process) stop(t *testing.T) {
	t.Helper()
	rig.Must(t, p.cmd.Process.Signal(syscall.SIGTERM))
	rig.Must(t, p.cmd.Wait())
}

var cacheStatusOf = map[string]string{"miss": "; fwd=", "hit": "; hit"}

func fetch(t *testing.T, client *http.Client, origin string, content rig.Content, outcomes ...string) {
	t.Helper()
	for _, outcome := range outcomes {
		status, err := content.Fetch(client, origin)
		rig.Must(t, err)
		contains(t, "the Cache-Status of "+content.Name, status, cacheStatusOf[outcome])
	}
}

// serveEmulated runs a package's binary on a cache folder, and returns its log.
func serveEmulated(t *testing.T, arch, cacheDir, origin string, outcomes ...string) string {
	t.Helper()
	root := open(t, agent, arch, "ipk").unpack(t, t.TempDir())
	write(t, root+configPath, "config meshcache\noption listen 127.0.0.1:0\noption status_listen off\noption cache_dir '"+cacheDir+"'", 0o600)
	p := start(t, command(root, slices.Concat(emulators[arch], []string{root + binaryPath, "run", "-config", root + configPath})...))
	proxy := regexp.MustCompile(`for=listen address=(\S+)`).FindStringSubmatch(read(t, p.logPath))[1]
	client := &http.Client{Transport: &http.Transport{Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: proxy})}}
	fetch(t, client, origin, rig.Content{Name: "in the index", Size: 1000}, outcomes...)
	fetch(t, client, origin, rig.Content{Name: "in slices", Size: 2500000}, outcomes...)
	client.CloseIdleConnections()
	p.stop(t)
	return read(t, p.logPath)
}

func newOrigin(t *testing.T) string {
	return "http://" + (*rig.Host)(nil).Serve(t, "127.0.0.1:0", new(rig.Origin))
}

func TestEachArchitectureCaches(t *testing.T) {
	t.Parallel()
	for arch := range emulators {
		t.Run(arch, func(t *testing.T) {
			contains(t, "the log", serveEmulated(t, arch, t.TempDir(), newOrigin(t), "miss", "hit"), "version="+version)
		})
	}
}

// A stick is moved between access points.
func TestStoreOfAnotherProcessor(t *testing.T) {
	t.Parallel()
	stick, origin := t.TempDir(), newOrigin(t)
	serveEmulated(t, native, stick, origin, "miss")
	serveEmulated(t, mipsel, stick, origin, "hit")
	for _, arch := range []string{bigEndian, native} {
		contains(t, "the log of "+arch, serveEmulated(t, arch, stick, origin, "miss", "hit"), "other byte order")
	}
}

func TestUnitsOnBigEndian(t *testing.T) {
	t.Parallel()
	dist(t)
	packages := []string{
		"./cachestore/...", "./counters/...", "./mesh/internal/digest", "./mesh/internal/notice", "./mesh/internal/secure",
		"./ndnshim/packet", "./ndnshim/internal/fragment", "./ndnshim/internal/routing", "./openwrt/uci",
		"./proxy/internal/byterange", "./proxy/internal/message", "./proxy/internal/peerwire", "./proxy/internal/rfc9111",
	}
	said := output(t, command(rig.Root(), slices.Concat([]string{
		crossTool(t), "go", "-arch", bigEndian, "test", "-vet=off", "-count=1", "-exec", strings.Join(emulators[bigEndian], " "),
	}, packages)...))
	if t.Log(said); strings.Contains(said, "no test") {
		t.Error("a package has no tests")
	}
}

//go:build system

// Package stick runs the agent on ext4 that is slow, frozen, hung or out of inodes.
package stick

import (
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

// hang is how long a request may take before it counts as held up. Each fault
// here would hold it up for good, or for several times as long.
const hang = 15 * time.Second

const token = "option admin_token 5c1d0e7a9b3f4862a7d1"

var machine *rig.Host

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // they mostly wait
	m.Run()
}

// An ap is an agent with one core's worth of scheduler, and its cache on a stick.
type ap struct {
	*rig.Agent
	t       *testing.T
	device  *device
	mount   string
	web     string
	origin  *rig.Origin
	visitor *http.Client
}

// newAP takes options for mkfs.ext4 and for mount, and more of the config.
func newAP(t *testing.T, format, options, config string) *ap {
	t.Parallel()
	dir := t.TempDir()
	image := filepath.Join(dir, "image")
	a := &ap{t: t, mount: filepath.Join(dir, "stick"), origin: new(rig.Origin)}
	machine.Sh(t, fmt.Sprintf("mkdir %s; truncate -s 400M %s; mkfs.ext4 -q -b 4096 %s %[2]s", a.mount, image, format))
	a.device = serveImage(t, image)
	machine.Sh(t, fmt.Sprintf("mount -t ext4 -o loop,noinit_itable,%s %s %s", options, image, a.mount))
	t.Cleanup(func() {
		a.device.writeRate.Store(0)
		machine.Sh(t, fmt.Sprintf("umount %s || umount -l %[1]s", a.mount))
	})
	a.web = "http://" + machine.Serve(t, "127.0.0.1:0", http.HandlerFunc(a.serveOrigin))
	a.Agent = rig.NewAgent(t, machine, fmt.Sprintf("option cache_dir %s/cache\noption disk_size 300M\n%s\n%s", a.mount, token, config))
	a.Env = []string{"GOMAXPROCS=1"}
	a.start()
	return a
}

func (a *ap) start() {
	a.Start()
	a.visitor = a.Client()
	a.visitor.Timeout = hang
}

// serveOrigin leaves out the validator and the length for a name that says "bare".
func (a *ap) serveOrigin(w http.ResponseWriter, r *http.Request) {
	var c rig.Content
	if _, err := fmt.Sscanf(r.URL.Path, "/%d/%s", &c.Size, &c.Name); err != nil || !strings.Contains(c.Name, "bare") {
		a.origin.ServeHTTP(w, r)
		return
	}
	w.Header().Set("Cache-Control", "max-age=3600")
	_, _ = io.Copy(w, io.NewSectionReader(c, 0, c.Size))
}

// fetch wants the whole content, and reports whether it was a hit.
func (a *ap) fetch(c rig.Content) (hit bool) {
	a.t.Helper()
	status, err := c.Fetch(a.visitor, a.web)
	if err != nil {
		a.t.Errorf("%s: %v", c.Name, err)
	}
	return strings.Contains(status, "; hit")
}

// crowd has visitors ask at once for every kind of body, in pairs.
func (a *ap) crowd(label string) {
	var visitors sync.WaitGroup
	for _, size := range []int64{900, 40_000, 600_000, 8 << 20} {
		for _, name := range []string{label, label, label + "-bare", label + "-bare"} {
			visitors.Go(func() { a.fetch(rig.Content{Name: name, Size: size}) })
		}
	}
	visitors.Wait()
}

func (a *ap) wantWarning(words string) {
	a.t.Helper()
	rig.Eventually(a.t, "the status and the log say "+words, func() bool {
		var status struct {
			Healthy bool
			Store   struct{ Problem string }
		}
		a.GetJSON("/api/v1/status", &status)
		return !status.Healthy && strings.Contains(status.Store.Problem, words) && strings.Contains(a.Log(), words)
	})
}

func (a *ap) wantRecovered() {
	a.t.Helper()
	rig.Eventually(a.t, "the warning goes", func() bool { return a.Status().Store.Problem == "" })
	c := rig.Content{Name: "afterwards", Size: 2 << 20}
	if a.fetch(c); !a.fetch(c) {
		a.t.Error("it no longer caches")
	}
}

func (a *ap) pin(c rig.Content) {
	a.t.Helper()
	list := filepath.Join(a.t.TempDir(), "list")
	rig.Must(a.t, os.WriteFile(list, []byte(a.web+c.Path()), 0o600))
	config := filepath.Join(a.t.TempDir(), "config")
	rig.Must(a.t, os.WriteFile(config, []byte("config meshcache\n"+token+"\noption status_listen "+a.StatusAddress), 0o600))
	machine.Sh(a.t, fmt.Sprint(rig.Binary(a.t, "meshcache"), " warm -pin -config ", config, " ", list))
}

func (a *ap) freeze() (thaw func()) {
	machine.Sh(a.t, "fsfreeze -f "+a.mount)
	thaw = sync.OnceFunc(func() { machine.Sh(a.t, "fsfreeze -u "+a.mount) })
	a.t.Cleanup(thaw)
	return thaw
}

func (a *ap) change(c rig.Content) {
	a.t.Helper()
	response, err := a.visitor.Post(a.web+c.Path(), "text/plain", nil)
	rig.Must(a.t, err)
	_, _ = io.Copy(io.Discard, response.Body)
	rig.Must(a.t, response.Body.Close())
}

func TestFrozenFileSystem(t *testing.T) {
	a := newAP(t, "", "rw", "")
	kept, changed := rig.Content{Name: "kept", Size: 1<<20 + 5}, rig.Content{Name: "changed", Size: 100_000}
	a.pin(kept)
	a.fetch(changed)
	thaw := a.freeze()

	a.fetch(rig.Content{Name: "first", Size: 40_000})
	a.change(changed)
	a.crowd("frozen")
	a.wantWarning("does not answer")
	for i := range 300 {
		a.fetch(rig.Content{Name: fmt.Sprint("more", i), Size: 30_000 + 100*int64(i)})
	}
	if !a.fetch(kept) || a.fetch(changed) {
		t.Error("want a hit for what is held, and none for what has changed")
	}
	if threads, kib := rig.ProcValue(t, a.PID(), "status", "Threads"), rig.ProcValue(t, a.PID(), "status", "VmHWM"); threads > 40 || kib > 64<<10 {
		t.Errorf("%d threads, and %d KiB", threads, kib)
	}
	thaw()
	a.wantRecovered()
}

// The kernel keeps a process until its frozen write returns, so the test cannot
// wait for the exit.
func TestReloadAndStopOnAFrozenFileSystem(t *testing.T) {
	a := newAP(t, "", "rw", "config mesh\noption address 127.0.77.1\noption key 8f1c0a7be2d94c35a6f07e1b52c8d394")
	a.freeze()
	a.fetch(rig.Content{Name: "first", Size: 40_000})
	a.wantWarning("does not answer")
	a.Signal(syscall.SIGHUP)
	rig.Eventually(t, "the config is read", func() bool { return strings.Contains(a.Log(), "was reloaded") })
	a.Signal(syscall.SIGTERM)
	rig.Eventually(t, "the main thread has ended", func() bool {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", a.PID()))
		return len(status) == 0 || strings.Contains(string(status), "zombie")
	})
	if conn, err := net.Dial("tcp", a.Proxy); err == nil {
		_ = conn.Close()
		t.Error("its port is still open")
	}
	if strings.Contains(a.Log(), "did not stop") {
		t.Error("it overran its time for stopping")
	}
}

func TestStartOnAFrozenFileSystem(t *testing.T) {
	a := newAP(t, "", "rw", "")
	a.Stop(syscall.SIGTERM)
	machine.Sh(t, "rm -r "+a.mount+"/cache")
	thaw := a.freeze()
	a.start()
	a.crowd("frozen")
	a.wantWarning("does not answer")
	thaw()
	a.wantRecovered()
}

func TestHungDevice(t *testing.T) {
	a := newAP(t, "", "rw", "")
	held := []rig.Content{{Name: "held", Size: 3 << 20}, {Name: "held-bare", Size: 1 << 20}}
	for i := range 400 {
		held = append(held, rig.Content{Name: fmt.Sprint("held", i), Size: 20_000})
	}
	for _, c := range held {
		a.fetch(c)
	}
	a.Stop(syscall.SIGTERM)
	a.start()
	a.fetch(held[0])
	a.fetch(held[1])
	a.fetch(held[2])
	machine.Sh(t, "sync -f "+a.mount+"; find "+a.mount+" -type f -exec dd if={} iflag=nocache count=0 status=none ';'")
	a.device.hung.Lock()
	answer := sync.OnceFunc(a.device.hung.Unlock)
	t.Cleanup(answer)

	a.change(held[2]) // its commit needs pages of the index that are not in RAM
	a.change(held[200])
	var visitors sync.WaitGroup
	for _, c := range held[:150] {
		visitors.Go(func() { a.fetch(c) })
	}
	a.crowd("hung")
	visitors.Wait()
	a.wantWarning("does not answer")
	a.crowd("still-hung")
	answer()
	a.wantRecovered()
	if !a.fetch(held[0]) || !a.fetch(held[300]) || a.fetch(held[200]) {
		t.Error("want hits for what was held, and none for what has changed")
	}
}

func TestSlowStick(t *testing.T) {
	a := newAP(t, "", "sync", "")
	a.device.writeRate.Store(1_000_000)
	film := rig.Content{Name: "film", Size: 5 << 20}
	a.pin(film)
	if !a.fetch(film) {
		t.Error("warming did not wait for the stick")
	}
	a.fetch(rig.Content{Name: "a-minute-of-writing", Size: 60 << 20})
	a.wantWarning("cannot keep up")
	a.crowd("slow")
	a.device.writeRate.Store(0)
	a.wantRecovered()
}

func TestRunningOutOfInodesEvicts(t *testing.T) {
	a := newAP(t, "-N 64", "rw", "")
	pinned, small := rig.Content{Name: "pinned", Size: 100_000}, rig.Content{Name: "small", Size: 900}
	a.pin(pinned)
	a.fetch(small)
	var last rig.Content
	for i := range 120 {
		last = rig.Content{Name: fmt.Sprint("file", i), Size: 40_000}
		a.fetch(last)
	}
	a.wantWarning("inodes")
	late := rig.Content{Name: "late", Size: 2<<20 + 5}
	a.pin(late)
	last.Name = "last"
	a.fetch(last)
	a.Stop(syscall.SIGTERM)
	a.start()
	for _, c := range []rig.Content{pinned, small, late, last} {
		if !a.fetch(c) {
			t.Errorf("%s is not on the stick", c.Name)
		}
	}
}

func TestOthersHaveAllTheInodes(t *testing.T) {
	a := newAP(t, "-N 64", "rw", "")
	small := rig.Content{Name: "small", Size: 20_000}
	a.fetch(small)
	machine.Sh(t, "cd "+a.mount+"; i=0; while touch photo$i 2>/dev/null; do i=$((i+1)); done")
	a.crowd("no-inodes")
	a.wantWarning("inodes")
	if !a.fetch(small) {
		t.Error("a body that has no file was evicted")
	}
	machine.Sh(t, "rm "+a.mount+"/photo*")
	a.wantRecovered()
}

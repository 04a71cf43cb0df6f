//go:build system

package fleet

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"meshcache/tests/internal/rig"
)

const (
	firstKey, secondKey = "the first key of this venue, 0123", "it's the second key of this venue"
	password            = "a root password"
	// passwordHash is from: openssl passwd -6 -salt tests 'a root password'
	passwordHash = "$6$tests$3EopcFSQRwU56Ba33rrNx/24h0hKNVcfJj3pMMB8fjaDfvYNmn80lMEaqF42lw.GrPuvx0thvTjBL57zcDU2a1"
	configPath   = "/etc/config/meshcache"

	baseConfig = `# The venue's config.
config meshcache 'main'
	option cache_dir '/srv/cache'
	option disk_size '32M'
	option admin_token 'a token for the tests'
config intercept 'intercept'
	list interface 'ap0'
config mesh 'mesh'
	option key '` + firstKey + `'
	option interface 'br-lan'
`
)

// A venue is APs on one LAN, and the organiser's laptop with the venue's folder.
type venue struct {
	*rig.Venue
	t            *testing.T
	aps          []*ap
	folder, home string
	authority    *rig.Credential
}

// An ap is a root folder with busybox, dropbear and the package's own service
// script. It boots in namespaces of its own, so that a power cut ends all of it.
type ap struct {
	*rig.AP
	t    *testing.T
	root string
	init *exec.Cmd
}

// applets are those of OpenWrt's stock busybox that scripts may use here.
const applets = "awk cat chmod cp cut grep head hostname kill ln logger mkdir mv readlink rm sed sh sha256sum sleep sync tail tar test true"

// newVenue returns when the APs, which run the agent and service of a source tree, are one mesh.
func newVenue(t *testing.T, n int, tree, binary string) *venue {
	v := &venue{Venue: rig.NewVenue(t), t: t, folder: t.TempDir(), home: t.TempDir(), authority: rig.Issue(t, nil, "authority", time.Hour)}
	public, private, err := ed25519.GenerateKey(nil)
	rig.Must(t, err)
	identity, err := ssh.MarshalPrivateKey(private, "")
	rig.Must(t, err)
	authorized, err := ssh.NewPublicKey(public)
	rig.Must(t, err)
	write(t, v.home+"/.ssh/id_ed25519", string(pem.EncodeToMemory(identity)))
	v.setConfig(baseConfig)

	image := t.TempDir()
	for path, content := range map[string]string{
		configPath: baseConfig, "/etc/openwrt_release": "DISTRIB_ARCH='x86_64'\n",
		"/etc/passwd": "root:" + passwordHash + ":0:0:root:/root:/bin/sh\n", "/etc/group": "root:x:0:\n", "/etc/shells": "/bin/sh\n",
		"/etc/hosts":                         rig.WebAddress + " " + rig.WebName + " " + rig.SiteName + "\n",
		"/etc/ssl/certs/ca-certificates.crt": read(t, v.authority.CertPath),
		"/root/.ssh/authorized_keys":         string(ssh.MarshalAuthorizedKey(authorized)),
	} {
		write(t, image+path, content)
	}
	// Debian's busybox has no flock, and OpenWrt's has.
	v.Gateway.Sh(t, fmt.Sprintf(`cd %s; cp -R %s/tests/fleet/testdata/root/. .
		mkdir -p dev proc srv tmp var usr/bin usr/lib/opkg/info etc/dropbear etc/init.d; ln -s /tmp var/run
		programs=$(which busybox dropbear flock); cp $programs bin/
		cp --parents $(ldd $programs | grep -o '/[^ ]* ' | sort -u) .
		for applet in %s; do ln -s busybox bin/$applet; done
		mknod dev/null c 1 3; mknod dev/urandom c 1 9
		install %[4]s/openwrt/meshcache/files/etc/init.d/meshcache etc/init.d/
		cp %[4]s/openwrt/scripts/prerm usr/lib/opkg/info/meshcache.prerm
		cp %s usr/bin/meshcache`, image, rig.Root(), applets, tree, binary))

	for i := range n {
		a := &ap{AP: v.AddBridgedAP(), t: t, root: t.TempDir()}
		// The programs are shared by hard links, and what may be written in place is not.
		a.Sh(t, fmt.Sprintf(`cd %s; cp -al %s/. .; rm -r etc usr/lib/opkg; cp -a %[2]s/etc .; cp -a %[2]s/usr/lib/opkg usr/lib/
			echo ap-%d >etc/hostname; dropbearkey -t ed25519 -f etc/dropbear/key`, a.root, image, i+1))
		t.Cleanup(func() {
			if a.cutPower(); t.Failed() {
				log := a.read("/console") + a.read("/tmp/log")
				t.Logf("the log of %s:\n%s", a.Address, log[max(len(log)-1500, 0):])
			}
		})
		a.boot()
		v.aps = append(v.aps, a)
	}
	v.awaitMesh(v.aps...)
	return v
}

func currentVenue(t *testing.T, n int) *venue {
	return newVenue(t, n, rig.Root(), rig.Binary(t, "meshcache"))
}

func write(t *testing.T, path, content string) {
	t.Helper()
	rig.Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	rig.Must(t, os.WriteFile(path, []byte(content), 0o600))
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	rig.Must(t, err)
	return string(content)
}

// read returns "" for a file that is not there.
func (a *ap) read(path string) string {
	content, _ := os.ReadFile(a.root + path)
	return string(content)
}

func (a *ap) boot() {
	a.init = a.Command("unshare", "--pid", "--uts", "--mount", "--kill-child",
		"sh", "-c", `exec 2>"$0/console"; mount -t proc proc "$0/proc" && exec chroot "$0" /init`, a.root)
	a.init.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin"}
	rig.Must(a.t, a.init.Start())
	rig.Eventually(a.t, "the AP has booted", func() bool { return a.status().Name != "" && a.listens("22") })
}

func (a *ap) listens(port string) bool {
	conn, err := a.Dial(context.Background(), "tcp", "127.0.0.1:"+port)
	return err == nil && conn.Close() == nil
}

func (a *ap) cutPower() {
	if a.init == nil {
		return
	}
	_ = a.init.Process.Kill()
	_ = a.init.Wait()
	a.init = nil
	rig.Eventually(a.t, "the AP is off", func() bool { return !a.listens("22") && !a.listens("8090") })
}

type status struct {
	Name, Version string
	ReloadError   string `json:"reload_error"`
	Mesh          struct{ Members []struct{ Name string } }
}

// get leaves into as it is if the agent does not answer.
func (a *ap) get(route string, into any) {
	transport := a.Transport(a.t, "")
	transport.DisableKeepAlives = true
	if response, err := (&http.Client{Transport: transport}).Get("http://127.0.0.1:8090/api/v1/" + route); err == nil {
		defer response.Body.Close()
		_ = json.NewDecoder(response.Body).Decode(into)
	}
}

func (a *ap) status() (s status) {
	a.get("status", &s)
	return s
}

func (v *venue) awaitMesh(aps ...*ap) {
	v.t.Helper()
	for _, a := range aps {
		rig.Eventually(v.t, fmt.Sprint(a.Address, " sees ", len(aps), " APs"), func() bool { return len(a.status().Mesh.Members) == len(aps) })
	}
}

func (v *venue) setConfig(config string) { write(v.t, v.folder+"/meshcache.conf", config) }

// haveConfig checks the file of each AP, and that no trial has left anything behind.
func (v *venue) haveConfig(want string, aps ...*ap) {
	v.t.Helper()
	for _, a := range aps {
		var left []string
		for _, pattern := range []string{"/etc/meshcache-undo", "/etc/uci-defaults/*undo", "/tmp/meshcache-venue-*", "/etc/*/*.new"} {
			found, _ := filepath.Glob(a.root + pattern)
			left = append(left, found...)
		}
		if got := a.read(configPath); got != want || left != nil || a.status().ReloadError != "" {
			v.t.Errorf("%s has %q left, says %+v, and has the config:\n%s", a.Address, left, a.status(), got)
		}
	}
}

func (v *venue) command(args ...string) *exec.Cmd {
	cmd := v.Gateway.Command(rig.Binary(v.t, "meshcache-venue"), args...)
	cmd.Dir, cmd.Env = v.folder, []string{"HOME=" + v.home, "PATH=" + os.Getenv("PATH")}
	return cmd
}

// expect runs the tool in the venue's folder. It must print each text, and no secret.
func (v *venue) expect(wantCode int, commandLine string, texts ...string) string {
	v.t.Helper()
	cmd := v.command(strings.Fields(commandLine)...)
	printed, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		v.t.Fatal(err)
	}
	v.t.Logf("$ meshcache-venue %s\n%s", commandLine, printed)
	output := strings.Join(strings.Fields(string(printed)), " ")
	for _, text := range texts {
		if !strings.Contains(output, text) {
			v.t.Errorf("it does not say %q", text)
		}
	}
	if strings.Contains(output, "key of this venue") || strings.Contains(output, "token for the tests") || strings.Contains(output, password) {
		v.t.Error("it shows a secret")
	}
	if code := cmd.ProcessState.ExitCode(); code != wantCode {
		v.t.Fatalf("it ended with %d, and not %d", code, wantCode)
	}
	return output
}

// serveWeb serves every content, at the site with a certificate called "origin".
func (v *venue) serveWeb() {
	origin := new(rig.Origin)
	v.Web.Serve(v.t, ":80", origin)
	certificate := rig.Issue(v.t, v.authority, "origin", time.Hour, rig.SiteName).Certificate
	server := &http.Server{Handler: origin}
	go func() {
		_ = server.Serve(tls.NewListener(v.Web.Listen(v.t, ":443"), &tls.Config{Certificates: []tls.Certificate{certificate}}))
	}()
	v.t.Cleanup(func() { _ = server.Close() })
}

// visitor makes a connection for each request, so that no failure is hidden by a retry.
func (v *venue) visitor(a *ap) *http.Client {
	transport, roots := a.Visitor.Transport(v.t, rig.WebAddress), x509.NewCertPool()
	roots.AddCert(v.authority.Leaf)
	transport.DisableKeepAlives, transport.TLSClientConfig = true, &tls.Config{RootCAs: roots}
	return &http.Client{Transport: transport, Timeout: 30 * time.Second}
}

// crowd has a visitor at each AP fetch the same new files, by HTTP and HTTPS, and
// fails the test for any that does not come whole. stop says how many came from neighbours.
func (v *venue) crowd() (stop func() (requests, fromNeighbours int64)) {
	const pace = 250 * time.Millisecond
	var (
		running      sync.WaitGroup
		all, peers   atomic.Int64
		ctx, dismiss = context.WithCancel(context.Background())
	)
	for i, a := range v.aps {
		client := v.visitor(a)
		running.Go(func() {
			for n := 0; ctx.Err() == nil; n++ {
				base := []string{"http://" + rig.WebName, "https://" + rig.SiteName}[n%2]
				cacheStatus, err := rig.Content{Name: fmt.Sprint(n/2 - 2*i), Size: 40 << 10}.Fetch(client, base)
				if err != nil {
					v.t.Errorf("a visitor at %s: %v", a.Address, err)
				}
				if all.Add(1); strings.Contains(cacheStatus, "detail=peer") {
					peers.Add(1)
				}
				time.Sleep(pace)
			}
		})
	}
	stop = func() (int64, int64) {
		dismiss()
		running.Wait()
		return all.Load(), peers.Load()
	}
	v.t.Cleanup(func() { stop() })
	return stop
}

//go:build system

package packages

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
	"meshcache/tests/internal/vm"
)

var crowds = flag.Int("crowds", 1, "how many times running the board begins 100 downloads at once")

// A board is a Malta with two mesh nodes. Node 0 is the AP under test, and has
// a visitor on Wi-Fi.
type board struct {
	*vm.VM
	t   *testing.T
	ctx context.Context
}

func (b board) sh(namespace, script string) string {
	b.t.Helper()
	out, err := b.Run(b.ctx, namespace, script)
	rig.Must(b.t, err)
	return out
}

type report struct {
	Problems []struct{ Severity, Text string }
	Store    struct {
		Dir, Note string
		Bytes     int64
		Limit     int64 `json:"limit_bytes"`
		OnDisk    bool  `json:"on_disk"`
	}
	Intercept struct {
		Ports []struct{ Name, Bridge string }
	}
	Mesh struct {
		Members []struct {
			Name string
			Hops int
		}
	}
}

// get decodes an answer of the AP's API, and reports whether there was one.
func (b board) get(route string, into any) bool {
	request, err := http.NewRequestWithContext(b.ctx, http.MethodGet, "http://127.0.0.1:8090/api/v1/"+route, nil)
	rig.Must(b.t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := (&http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
		return b.Dial(ctx, vm.Node(0), address)
	}}).RoundTrip(request)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return json.NewDecoder(response.Body).Decode(into) == nil
}

// await returns the first status that holds.
func (b board) await(what string, holds func(report) bool) (r report) {
	b.t.Helper()
	rig.Eventually(b.t, what, func() bool {
		time.Sleep(200 * time.Millisecond) // asking costs the board dear
		r = report{}
		return b.get("status", &r) && holds(r)
	})
	return r
}

func (b board) hearsARadio() bool {
	var venue struct {
		Links []struct {
			Signal int `json:"signal_dbm"`
		}
	}
	return b.get("venue", &venue) && len(venue.Links) > 0 && venue.Links[0].Signal < 0
}

func (b board) download(visitor, name string, size, count int, outcome string) {
	b.t.Helper()
	began := time.Now()
	said := b.sh(visitor, fmt.Sprintln("traffic fetch http://"+rig.WebName, name, size, count))
	if strings.Count(said, cacheStatusOf[outcome]) != count {
		b.t.Errorf("%s: want %d times a %s, got:\n%s", name, count, outcome, said)
	}
	b.t.Logf("%d of %d bytes, %s: %v", count, size, outcome, time.Since(began).Round(time.Second))
}

// bootBoard keeps the programs on a disk, as a router keeps them in flash.
func bootBoard(t *testing.T) board {
	root, disks := open(t, agent, mipsel, "ipk").unpack(t, t.TempDir()), t.TempDir()
	write(t, root+configPath, configured(read(t, root, configPath)), 0o600)
	inCross := func(args ...string) string {
		return output(t, command(rig.Root(), append([]string{crossTool(t), "go", "-arch", mipsel}, args...)...))
	}
	inCross("build", "-ldflags=-s -w", "-o", root+"/usr/bin/", "./tests/packages/internal/traffic")
	// The guest's init then shares the build cache. Other commands use environ.
	rig.Must(t, os.Setenv("GOFLAGS", strings.TrimSpace(inCross("env", "GOFLAGS"))))
	output(t, command(disks, "/sbin/mkfs.ext4", "-q", "-b", "4096", "-d", root, "flash", "64M"))
	output(t, command(disks, "/sbin/mkfs.ext4", "-q", "-O", "^metadata_csum,^has_journal", "-E", "lazy_itable_init=0", "stick", "1G"))

	ctx, cancel := context.WithTimeout(t.Context(), time.Duration(5+*crowds)*time.Minute)
	t.Cleanup(cancel)
	machine, err := vm.BootMesh(ctx, vm.MeshConfig{Topology: vm.Chain(2), Clients: []int{0}, Config: vm.Config{
		Board: vm.Malta.WithDisks(disks+"/flash", disks+"/stick"), MemoryMB: 128,
		Modules: append([]string{
			"nft_chain_nat", "nft_redir", "nft_limit", "nft_meta_bridge", "crc32c_generic", "ext4", "mtdram total_size=512 erase_size=64", "jffs2",
		}, vm.DiskModules...),
		Files: map[string]string{configPath: root + configPath},
	}})
	rig.Must(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			ctx, cancel := context.WithTimeout(context.Background(), 20*time.Second)
			defer cancel()
			log, _ := machine.Run(ctx, "", "tail -n 40 /tmp/*.log; free")
			t.Log(log, machine.Console())
		}
		machine.Close()
	})
	return board{machine, t, ctx}
}

// The origin, the visitors and Debian's larger kernel share the board's RAM.
func TestOnA128MBBoard(t *testing.T) {
	t.Parallel()
	const launch = "GOMEMLIMIT=$(awk '/MemTotal/ { print int($2 / 2) }' /proc/meminfo)KiB meshcache run"
	b, ap, visitor := bootBoard(t), vm.Node(0), vm.Client(0)
	// On a busy host, interrupts of the emulated CPU's timer get lost. The board has another.
	t.Log(b.sh("", "cd /sys/devices/system/clockevents/clockevent0; echo MIPS > unbind_device || true; cat current_device"))
	b.sh("", "rm -r /modules; mkdir -p /rom; mount -t ext4 -o ro /dev/vda /rom; ln -s /rom/usr/bin/* /bin/")
	b.sh("", "touch /etc/openwrt_release; echo "+vm.OriginAddr+" "+rig.WebName+" > /etc/hosts")
	b.sh(vm.WAN, "traffic serve > /tmp/origin.log 2>&1 &")
	b.sh(ap, launch+" > /tmp/ap.log 2>&1 & echo $! > /tmp/ap.pid")
	b.sh(vm.Node(1), `sed "1,/^config intercept/s|#option name .*|option name far|; s|cache_dir .*|cache_dir /tmp/far|" `+configPath+" > /tmp/far.conf\n"+
		launch+" -config /tmp/far.conf > /tmp/far.log 2>&1 & echo $! > /tmp/far.pid")

	r := b.await("it finds its port and its radio peer", func(r report) bool {
		return fmt.Sprint(r.Intercept.Ports) == "[{phy0-ap0 br-lan}]" && strings.Contains(fmt.Sprint(r.Mesh.Members), "{far 1}") && b.hearsARadio()
	})
	if r.Store.Dir != "/tmp/meshcache-ram" || r.Store.Limit > 16<<20 || r.Store.Limit < 4<<20 {
		t.Errorf("with no stick, the store is %+v", r.Store)
	}
	b.download(visitor, "first", 100_000, 1, "miss")
	b.download(visitor, "first", 100_000, 1, "hit")
	b.sh("", "kill -9 $(cat /tmp/far.pid)")

	// The crowd comes by cable, as simulated radios are slow.
	b.sh("", `ip netns add crowd; ip -n node0 link add lan1 master br-lan up type veth peer name eth0 netns crowd
		printf 'link set eth0 up\naddr add 10.0.0.200/24 dev eth0\nroute add default via `+vm.RouterAddr+`\n' | ip -n crowd -batch -`)
	for _, outsider := range []string{"crowd", vm.WAN} { // else they use up the kernel's memory for TCP, which is the AP's
		b.sh(outsider, "cd /proc/sys/net/ipv4; echo 4096 16384 131072 | tee tcp_rmem tcp_wmem")
	}
	// Give back what only the test needed.
	b.sh("", "killall hostapd wpa_supplicant; rm -r /lib /sbin/hostapd /sbin/wpa_supplicant /sbin/ip /sbin/iw /tmp/far")
	reconfigure := func(edit string) { b.sh("", "sed -i '"+edit+"' "+configPath+"; kill -HUP $(cat /tmp/ap.pid)") }
	b.sh("", "mkdir /flash; mount -t jffs2 mtd0 /flash")
	reconfigure("s|#list interface .*|list interface lan1|; s|cache_dir .*|cache_dir /flash/cache|")
	b.await("JFFS2 is explained", func(r report) bool {
		return strings.Contains(r.Store.Note, "JFFS2") && r.Store.OnDisk && fmt.Sprint(r.Intercept.Ports) == "[{lan1 br-lan}]"
	})
	reconfigure("s|cache_dir .*|cache_dir /mnt/usb/cache|")
	b.await("it waits for the stick", func(r report) bool { return strings.Contains(r.Store.Note, "waits for a disk") })
	b.sh("", "test ! -e /mnt; test ! -e /flash/cache")
	reconfigure("s|cache_dir .*|cache_dir auto|")
	for n := range *crowds {
		b.download("crowd", fmt.Sprint("crowd", n, "-"), 200_000, 100, "miss")
	}
	if r = b.await("it is back on auto", func(r report) bool { return strings.Contains(r.Store.Note, "no USB") && r.Store.OnDisk }); r.Store.Bytes > 16<<20 {
		t.Errorf("the store in RAM is %+v", r.Store)
	}

	b.sh("", "mkdir -p /mnt/usb; mount -t ext4 /dev/sda /mnt/usb")
	b.await("it moves to the stick", func(r report) bool { return r.Store.Dir == "/mnt/usb/meshcache" && r.Store.Limit > 500<<20 })
	b.download("crowd", "large", 130<<20, 1, "miss")
	b.await("the file is on the stick", func(r report) bool { return r.Store.Bytes >= 130<<20 })
	t.Log(b.sh("", "test ! -e /tmp/meshcache-ram; grep -E 'VmHWM|RssAnon' /proc/$(cat /tmp/ap.pid)/status; grep MemTotal /proc/meminfo"))
	contains(t, "/proc/vmstat", b.sh("", "grep oom_kill /proc/vmstat"), "oom_kill 0\n")

	b.sh("", "umount -l /mnt/usb")
	b.await("it leaves the stick", func(r report) bool { return r.Store.Dir == "/tmp/meshcache-ram" && r.Store.OnDisk })
	b.await("it misses the stick", func(r report) bool {
		return regexp.MustCompile(`\{warning [^}]*/mnt/usb/meshcache has gone`).MatchString(fmt.Sprint(r.Problems))
	})
	b.download("crowd", "last", 100_000, 1, "miss")
	b.sh("", "test ! -e /mnt/usb/meshcache")
}

//go:build system

package packages

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"meshcache/openwrt/uci"
	"meshcache/tests/internal/rig"
)

const (
	meshKey = "4f1c0d5e9b7a46238c3de2a1b0f98765"
	token   = "a-token-for-tests"
)

// configured is the packaged config after the first boot, with its one key set.
func configured(config string) string {
	return strings.NewReplacer("option key ''", "option key '"+meshKey+"'", "admin_token ''", "admin_token '"+token+"'").Replace(config)
}

var uciTool = once("uci", "env", "CGO_ENABLED=0", "go", "build", "-o", workDir+"/uci", "./tests/packages/internal/uci")

// A device is a root folder with busybox and nft, and stand-ins for uci, procd and the
// package helpers. Scripts run in it by chroot, with a network of their own.
type device struct {
	t    *testing.T
	root string
	host *rig.Host
}

func newDevice(t *testing.T) device {
	d := device{t, t.TempDir(), rig.NewHost(t, "device")}
	output(t, command(d.root, "sh", "-ec", `mkdir -p bin sbin dev tmp var/run; cp -R "$1"/. .; cp "$2" sbin/
		for name in busybox nft flock; do
			program=$(command -v $name); cp $program bin/
			for library in $(ldd $program 2>/dev/null | grep -o '/[^ ]*'); do cp --parents $library .; done
		done
		for applet in sh awk cat cp cut find grep head mkdir mv rm sed sha256sum sort tr; do ln -s busybox bin/$applet; done
		echo '#!/bin/sh' >bin/sync; echo '#!/bin/sh
			echo "$@" >>/tmp/log' >bin/logger; chmod +x bin/sync bin/logger; echo tcp 6 >etc/protocols
		mknod dev/null c 1 3; mknod dev/urandom c 1 9`, "-", rig.Root()+"/tests/packages/testdata/standins", uciTool(t)))
	d.put("/proc/meminfo", "MemTotal:  120000 kB\n")
	d.put("/etc/openwrt_release", "")
	return d
}

func (d device) put(path, content string) { write(d.t, d.root+path, content, 0o755) }

func (d device) command(script string) *exec.Cmd {
	return d.host.Command("chroot", d.root, "/bin/sh", "-c", "export PATH=/usr/bin:/sbin:/bin; "+script)
}

func (d device) sh(script string) string {
	d.t.Helper()
	return output(d.t, d.command(script))
}

// procd returns the calls made since it was last asked.
func (d device) procd() string { return d.sh("cat /tmp/procd 2>/dev/null; rm -f /tmp/procd") }

// runScript runs the first of a package's scripts that it has, which must be silent.
func (d device) runScript(a archive, names ...string) {
	d.t.Helper()
	at := slices.IndexFunc(names, func(name string) bool { return a.control["/"+name].Header != nil })
	d.put("/tmp/script", a.control["/"+names[at]].content)
	if said := d.sh("/tmp/script"); said != "" {
		d.t.Errorf("%s says: %s", names[at], said)
	}
}

func (d device) install(name, arch, format string) archive {
	d.t.Helper()
	a := open(d.t, name, arch, format)
	a.unpack(d.t, d.root)
	if format == "ipk" {
		d.put("/usr/lib/opkg/info/"+name+".list", strings.Join(slices.Collect(maps.Keys(wanted[name].modes)), "\n"))
	}
	d.runScript(a, "postinst", ".post-install")
	return a
}

// settings returns a saved UCI file as lines like "lan.proto=dhcp".
func settings(t *testing.T, path string) (lines string) {
	t.Helper()
	sections, err := uci.Parse([]byte(read(t, path)))
	rig.Must(t, err)
	for _, s := range sections {
		for _, o := range s.Options {
			for _, v := range o.Values {
				lines += fmt.Sprintf("%s.%s=%s\n", s.Name, o.Name, v.Text)
			}
		}
	}
	return lines
}

func TestInstallUpgradeAndRemove(t *testing.T) {
	t.Parallel()
	tokens := map[string]bool{}
	for _, format := range formats {
		d := newDevice(t)
		a := d.install(agent, native, format)
		calls := d.procd()
		contains(t, "the service", calls, "enable\n", "command /usr/bin/meshcache run -syslog\n", "respawn 3600 5 0\n", "GOMEMLIMIT=60000KiB\n",
			"procd_add_reload_trigger meshcache\n", "trigger interface.* ", "trigger mount.* ", "procd_set_config_changed firewall\n")
		if strings.Contains(calls, "jail") {
			t.Error("it asks for a jail where there is no ujail")
		}

		config, made := read(t, d.root, configPath), strings.TrimSpace(d.sh("uci get meshcache.main.admin_token"))
		info, err := os.Stat(d.root + configPath)
		rig.Must(t, err)
		if len(made) != 32 || tokens[made] || info.Mode() != 0o600 || strings.Replace(config, made, "", 1) != a.data[configPath].content {
			t.Errorf("the token is %q, in a file of mode %v:\n%s", made, info.Mode(), config)
		}
		tokens[made] = true

		a.unpack(t, d.root)
		d.put(configPath, config) // as both package managers keep it
		d.runScript(a, "postinst", ".post-upgrade")
		if calls := d.procd(); read(t, d.root, configPath) != config || format == "apk" && strings.Contains(calls, "enable\n") {
			t.Errorf("an upgrade changed the config, or enabled the service:\n%s", calls)
		}

		for _, own := range []string{"", "config meshcache\n\toption name x\n"} {
			a.unpack(t, d.root)
			d.put(configPath, own)
			d.sh("sh /etc/uci-defaults/90-meshcache && meshcache check && grep admin_token " + configPath)
		}

		d.sh("/etc/init.d/meshcache reload")
		contains(t, "a reload", d.procd(), "procd_send_signal meshcache\n")
		d.put(configPath, "config meshcache\n\toption disk_sise 1G\n")
		contains(t, "a bad reload", d.sh("! /etc/init.d/meshcache reload"), configPath+":2:")

		d.runScript(a, "prerm", ".pre-deinstall")
		contains(t, "removal", d.procd(), "disable\nprocd_kill\nprocd_set_config_changed firewall\n")
		if left := d.sh("find /var/run -type f"); left != "" {
			t.Errorf("removal leaves %s", left)
		}
	}
}

func TestEject(t *testing.T) {
	t.Parallel()
	d := newDevice(t)
	open(t, agent, native, "ipk").unpack(t, d.root)
	d.put(binaryPath, "#!/bin/sh")
	d.put("/bin/jsonfilter", "#!/bin/sh\necho /mnt/my stick/meshcache")
	// Each script has a mount namespace of its own.
	said := d.sh(`set -e; for applet in df mount umount sleep; do busybox ln -s busybox /bin/$applet; done
		mount -t proc proc /proc; mkdir -p '/mnt/my stick'; mount -t tmpfs stick '/mnt/my stick'; mkdir '/mnt/my stick/meshcache'
		/etc/init.d/meshcache eject; ! grep stick /proc/mounts`)
	contains(t, "eject", said, "/mnt/my stick is unmounted")
	contains(t, "the service", d.procd(), "procd_kill\nprocd_set_config_changed firewall\nprocd_open_instance\n")
}

func TestTheServiceMakesRoomForConnections(t *testing.T) {
	t.Parallel()
	const limit = "/proc/sys/net/netfilter/nf_conntrack_max"
	d := newDevice(t)
	open(t, agent, native, "ipk").unpack(t, d.root)
	for before, want := range map[string]string{"15360\n": "32768\n", "96000\n": "96000\n"} {
		d.put(limit, before)
		if got := d.sh("/etc/init.d/meshcache start; cat " + limit); got != want {
			t.Errorf("a limit of %q becomes %q", before, got)
		}
	}
}

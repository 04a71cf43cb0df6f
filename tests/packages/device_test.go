//go:build system

package packages

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"regexp"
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

// A device is a root folder with busybox, and stand-ins for uci, procd and the
// package helpers. Scripts run in it by chroot, with a network of their own.
type device struct {
	t    *testing.T
	root string
	host *rig.Host
}

func newDevice(t *testing.T) device {
	d := device{t, t.TempDir(), rig.NewHost(t, "device")}
	output(t, command(d.root, "sh", "-ec", `mkdir bin sbin dev tmp; cp -R "$1"/. .; cp "$2" sbin/
		busybox=$(command -v busybox); cp $busybox bin/
		for library in $(ldd $busybox 2>/dev/null | grep -o '/[^ ]*'); do cp --parents $library .; done
		for applet in sh awk cat cut grep head rm sed sha256sum tr; do ln -s busybox bin/$applet; done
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
	if a.unpack(d.t, d.root); format == "ipk" {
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
			lines += fmt.Sprintf("%s.%s=%s\n", s.Name, o.Name, o.Values[0].Text)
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
		contains(t, "the service", calls, "enable\n", "command /usr/bin/meshcache run\n", "respawn 3600 5 0\n", "GOMEMLIMIT=60000KiB\n",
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
	}
}

// The agent runs with the privileges that its service asks for, behind zones
// like fw4's and the rule that the service gives fw4.
func TestServiceBehindTheFirewall(t *testing.T) {
	t.Parallel()
	d := newDevice(t)
	d.put("/sbin/ujail", "")
	d.install(agent, native, "ipk")
	calls := d.procd()
	argument := func(call string) string { return regexp.MustCompile(call + ` (.*)`).FindStringSubmatch(calls)[1] }
	var capabilities struct{ Bounding []string }
	rig.Must(t, json.Unmarshal([]byte(read(t, d.root, argument("capabilities"))), &capabilities))
	bounding := "-all" + strings.ToLower(strings.ReplaceAll(","+strings.Join(capabilities.Bounding, ","), "CAP_", "+"))
	mark, mask, _ := strings.Cut(argument("json_add_string mark"), "/")

	venue := rig.NewVenue(t)
	venue.Web.Serve(t, ":80", new(rig.Origin))
	ap, outsider := venue.AddBridgedAP(), rig.NewHost(t, "wan")
	rig.Cable(t, ap.Host, "wan", outsider, "eth0")
	outsider.Sh(t, "ip addr add 203.0.113.2/24 dev eth0")
	ap.Sh(t, `ip addr add 203.0.113.1/24 dev wan; nft -f - <<-END
		table inet fw4 {
			chain lan { iifname br-lan accept; }
			chain input {
				type filter hook input priority 0
				iif lo accept; ct state established,related accept
				meta l4proto tcp meta mark & `+mask+" == "+mark+` accept
				jump lan; reject
			}
		}
	END`)

	stick := t.TempDir()
	rig.Must(t, os.Chown(stick, 1000, 1000)) // as a desktop formats it
	rig.Must(t, os.Chmod(stick, 0o700))
	d.put(configPath, strings.NewReplacer("'auto'", stick+"/cache", "#list interface 'phy0-ap0'", "list interface ap0").
		Replace(configured(read(t, d.root, "/usr/share/meshcache/config"))))
	p := start(t, ap.Command("setpriv", "--no-new-privs", "--bounding-set", bounding, d.root+binaryPath, "run", "-config", d.root+configPath))

	visitor := &http.Client{Transport: ap.Visitor.Transport(t, rig.WebAddress)}
	fetch(t, visitor, "http://"+rig.WebName, rig.Content{Name: "lan", Size: 2 << 20}, "miss", "hit")
	askStatus := "curl -s -o /dev/null -w %{http_code} http://" + ap.Address + ":8090/api/v1/status"
	if got := ap.Visitor.Sh(t, askStatus+"; "+askStatus+" -H 'Authorization: Bearer "+token+"'"); got != "401200" {
		t.Errorf("from the LAN, without the token and with it: %s", got)
	}
	for _, port := range []string{"3128", "3129", "7947", "8090"} {
		if conn, err := outsider.Dial(t.Context(), "tcp", "203.0.113.1:"+port); err == nil {
			t.Errorf("port %s is open to the WAN: %v", port, conn.Close())
		}
	}

	ap.Sh(t, "nft flush chain inet fw4 lan") // now it is a guest zone
	visitor.CloseIdleConnections()
	fetch(t, visitor, "http://"+rig.WebName, rig.Content{Name: "lan", Size: 2 << 20}, "hit")

	if p.stop(t); ap.Sh(t, "nft list tables") != "table inet fw4\n" {
		t.Errorf("rules are left:\n%s", ap.Sh(t, "nft list ruleset"))
	}
}

//go:build system

package packages

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"meshcache/tests/internal/rig"
)

const (
	firstBootPath = "/etc/uci-defaults/80-meshcache-venue"
	awkwardName   = "Café's $(id) `x` \"\\"
)

func makeOverlay(t *testing.T, out, role string, flags ...string) string {
	t.Helper()
	output(t, command(rig.Root(), append([]string{crossTool(t), "venue", "-out", out, "-mesh-id", awkwardName, "-role", role}, flags...)...))
	return filepath.Join(out, role, "files")
}

// flash returns a stock dual-band router with the package and an overlay.
func flash(t *testing.T, overlay string) device {
	d := newDevice(t)
	open(t, agent, native, "ipk").unpack(t, d.root)
	for path, content := range map[string]string{
		"/etc/config/network": "config globals globals; option ula_prefix fd00::/48\nconfig interface wan; option proto dhcp\n" +
			"config interface lan; option device br-lan; option proto static; list ipaddr 192.168.1.1/24; option ip6assign 60",
		"/etc/config/wireless": "config wifi-device radio0; option band 2g; option channel 1; option disabled 1\n" +
			"config wifi-iface default_radio0; option ssid OpenWrt\nconfig wifi-device radio1; option band 5g; option disabled 1",
		"/etc/config/dhcp": "config dnsmasq\nconfig dhcp lan; option start 100", "/etc/config/system": "config system", "/etc/config/fstab": "config global",
		"/sys/class/ieee80211/phy0/macaddress": "02:00:5e:1a:2b:3c\n", "/bin/passwd": "#!/bin/sh\ncat >/tmp/password-of-$1",
	} {
		d.put(path, strings.ReplaceAll(content, "; ", "\n"))
	}
	output(t, command(overlay, "cp", "-pR", ".", d.root))
	return d
}

func (d device) settings() (all string) {
	for _, name := range []string{"network", "wireless", "dhcp", "system", "fstab", "meshcache"} {
		all += settings(d.t, d.root+"/etc/config/"+name)
	}
	return all
}

func TestFirstBootOfAVenue(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	for role, want := range map[string][]string{
		"gateway": {"lan.proto=static\n", "lan.ipaddr=10.77.0.1\n", "lan.netmask=255.255.0.0\n", "wan.proto=dhcp\n", "lan.limit=16000\n", ".hostname=gateway\n"},
		"node":    {"lan.proto=dhcp\n", "lan.ignore=1\n", "lan.ra=disabled\n", ".hostname=ap-1a2b3c\n"},
	} {
		d := flash(t, makeOverlay(t, out, role, "-country", "de", "-ssid", "Expo", "-wifi-key", "it's a secret"))
		const boot = "for script in /etc/uci-defaults/*; do (. $script) || exit 1; done"
		if said := d.sh(boot); said != "" {
			t.Errorf("the first boot says: %s", said)
		}
		keys := settings(t, out+"/keys")
		key := func(name string) string { return regexp.MustCompile(name + `=(\w{26}\n)`).FindStringSubmatch(keys)[1] }
		got := d.settings()
		contains(t, "a "+role, got, append(want,
			"venue_mesh.mode=mesh\n", "venue_mesh.device=radio1\n", "venue_mesh.network=lan\n", "venue_mesh.encryption=sae\n",
			"venue_mesh.mesh_id="+awkwardName+"\n", "venue_mesh.key="+key("sae_key"), "radio1.channel=36\n", "radio0.channel=1\n",
			"radio0.disabled=0\n", "radio1.country=DE\n", "visitors_radio0.ssid=Expo\n", "visitors_radio1.key=it's a secret\n", ".anon_mount=1\n",
			"\nmesh.key="+key("meshcache_key"), "main.admin_token="+key("admin_token"))...)
		if strings.Contains(got, "192.168") || strings.Contains(got, "OpenWrt") || role == "node" && strings.Contains(got, "wan.") {
			t.Errorf("a %s keeps stock settings:\n%s", role, got)
		}
		contains(t, "the password", read(t, d.root, "/tmp/password-of-root"), key("root_password")+key("root_password"))
		d.sh("meshcache check")

		d.sh("uci set wireless.radio1.channel=44; uci commit; " + boot)
		contains(t, "after a sysupgrade, a "+role, d.settings(), "radio1.channel=44\n")
	}

	d := flash(t, makeOverlay(t, out, "node"))
	d.sh("uci delete wireless.radio1; ! sh " + firstBootPath)
	contains(t, "the kernel log", read(t, d.root, "/dev/kmsg"), "no 5g radio")
}

// The Image Builder here is a Makefile that says what it was given.
func TestImageBuilderIsRun(t *testing.T) {
	t.Parallel()
	dist(t)
	builder, out := t.TempDir(), t.TempDir()
	write(t, builder+"/Makefile", "image:\n\techo $(PROFILE): $(PACKAGES) >said; ls packages $(FILES)/etc/* >>said\n", 0o644)
	write(t, builder+"/packages/meshcache-0.0-r1.apk", "an older one", 0o644)
	write(t, builder+"/.config", "CONFIG_TARGET_ARCH_PACKAGES=\"x86_64\"\nCONFIG_USE_APK=y\n", 0o644)
	makeOverlay(t, out, "node", "-builder", builder, "-profile", "generic", "-usb", "-luci", "-packages", "-ppp,tcpdump")
	said := read(t, builder, "said")
	contains(t, "the build", said, "generic: meshcache -wpad-basic-mbedtls wpad-mesh-mbedtls block-mount", "luci-app-meshcache -ppp tcpdump\n", "80-meshcache-venue")
	if strings.Count(said, "-r1.apk\n") != 2 || strings.Contains(said, "meshcache-0.0-r1") {
		t.Errorf("the packages are not the two new ones:\n%s", said)
	}

	rig.Must(t, os.Remove(builder+"/said"))
	if output(t, command(builder, out+"/node/make-image")); read(t, builder, "said") != said {
		t.Error("make-image does something else")
	}

	write(t, builder+"/.config", "CONFIG_TARGET_ARCH_PACKAGES=\"powerpc_8548\"\n", 0o644)
	refusal, _ := command(rig.Root(), crossTool(t), "venue", "-out", out, "-mesh-id", "m", "-role", "node", "-builder", builder, "-profile", "p").CombinedOutput()
	contains(t, "the refusal", string(refusal), `no package for the architecture "powerpc_8548"`)
}

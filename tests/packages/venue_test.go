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
	hotplugPath   = "/etc/hotplug.d/ieee80211/20-meshcache-venue"
	awkwardName   = "Café's $(id) `x` \"\\"
)

func makeOverlay(t *testing.T, out, role string, flags ...string) string {
	t.Helper()
	output(t, command(rig.Root(), append([]string{crossTool(t), "venue", "-out", out, "-mesh-id", awkwardName, "-role", role}, flags...)...))
	return filepath.Join(out, role, "files")
}

// stockConfigs are those of a dual-band router, as far as the overlay touches them.
var stockConfigs = map[string]string{
	"network": "config globals globals; option ula_prefix fd00::/48; config interface wan; option proto dhcp; " +
		"config interface lan; option device br-lan; option proto static; list ipaddr 192.168.1.1/24; option ip6assign 60",
	"wireless": "config wifi-device radio0; option band 2g; option channel 1; option disabled 1; " +
		"config wifi-iface default_radio0; option ssid OpenWrt; config wifi-device radio1; option band 5g; option disabled 1",
	"dhcp": "config dnsmasq; option domainneeded 1; option boguspriv 1; option rebind_protection 1; option local /lan/; option domain lan; " +
		"option expandhosts 1; option cachesize 1000; option authoritative 1; config dhcp lan; option start 100; option limit 150; option leasetime 12h",
	"system": "config system", "fstab": "config global", "firewall": "config defaults; option syn_flood 1",
}

func (d device) putConfig(name, content string) {
	d.put("/etc/config/"+name, strings.ReplaceAll(content, "; ", "\n"))
}

// flash returns a stock router with the package and an overlay, before its first boot.
func flash(t *testing.T, overlay string) device {
	d := newDevice(t)
	open(t, agent, native, "ipk").unpack(t, d.root)
	for name, content := range stockConfigs {
		d.putConfig(name, content)
	}
	d.put("/sys/class/ieee80211/phy0/macaddress", "02:00:5e:1a:2b:3c\n")
	d.put("/bin/passwd", "#!/bin/sh\ncat >/tmp/password-of-$1")
	d.put("/bin/iwinfo", "#!/bin/sh\necho $3")
	d.put("/usr/sbin/hostapd", "knows proxy_arp")
	d.sh("mkdir /rom")
	output(t, command(overlay, "sh", "-ec", `cp -pR . "$1"; cp -pR . "$1/rom"`, "-", d.root))
	return d
}

func (d device) boot() {
	d.t.Helper()
	if said := d.sh("for script in /etc/uci-defaults/*; do (. $script) || exit 1; done"); said != "" {
		d.t.Errorf("the first boot says: %s", said)
	}
}

// sysupgrade boots a new image, with what OpenWrt keeps of the old one put over it.
func (d device) sysupgrade(overlay string) device {
	next := flash(d.t, overlay)
	output(d.t, command(d.root, "sh", "-ec", `for kept in /etc/config /etc/dropbear $(cat lib/upgrade/keep.d/*); do
		[ ! -e .$kept ] || cp -pR --parents .$kept "$1"; done`, "-", next.root))
	next.boot()
	return next
}

func (d device) settings() (all string) {
	for _, name := range []string{"network", "wireless", "dhcp", "system", "fstab", "firewall", "meshcache"} {
		all += settings(d.t, d.root+"/etc/config/"+name)
	}
	return all
}

func lacks(t *testing.T, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%s has %q:\n%s", what, part, text)
		}
	}
}

func venueKey(t *testing.T, out, name string) string {
	return regexp.MustCompile(name + `=(\w{26})\n`).FindStringSubmatch(settings(t, out+"/keys"))[1]
}

func TestFirstBootOfAVenue(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	for role, c := range map[string]struct{ want, unwanted []string }{
		"gateway": {[]string{
			"lan.proto=static\n", "lan.ipaddr=10.77.0.1\n", "lan.netmask=255.255.0.0\n", "wan.proto=dhcp\n", "lan.limit=12000\n", ".hostname=gateway\n",
			"venue_mesh.mesh_hwmp_rootmode=4\n", "venue_mesh.mesh_gate_announcements=1\n", ".rebind_protection=1\n",
		}, nil},
		"node": {[]string{"lan.proto=dhcp\n", "lan.ignore=1\n", "lan.ra=disabled\n", ".hostname=ap-1a2b3c\n"}, []string{"wan.", "rootmode", "gate_"}},
	} {
		d := flash(t, makeOverlay(t, out, role, "-country", "de", "-ssid", "Expo", "-wifi-key", "it's a secret"))
		d.boot()
		key, got := func(name string) string { return venueKey(t, out, name) + "\n" }, d.settings()
		contains(t, "a "+role, got, append(c.want,
			"venue_mesh.mode=mesh\n", "venue_mesh.device=radio1\n", "venue_mesh.network=lan\n", "venue_mesh.encryption=sae\n",
			"venue_mesh.mesh_id="+awkwardName+"\n", "venue_mesh.key="+key("sae_key"), "radio1.channel=36\n", "radio0.channel=1\n",
			"venue_mesh.mesh_rssi_threshold=-80\n", "venue_mesh.mcast_rate=12000\n", "visitors_radio0.proxy_arp=1\n", "visitors_radio1.ieee80211r=1\n",
			"radio0.disabled=0\n", "radio1.country=DE\n", "visitors_radio0.ssid=Expo\n", "visitors_radio1.key=it's a secret\n", ".anon_mount=1\n",
			".synflood_rate=500/second\n", "main.status_listen=127.0.0.1:8090\n", "\nmesh.key="+key("meshcache_key"), "main.admin_token="+key("admin_token"))...)
		lacks(t, "a "+role, got, append(c.unwanted, "192.168", "OpenWrt", "METERED", "vendor_elements")...)
		contains(t, "the password", read(t, d.root, "/tmp/password-of-root"), key("root_password")+key("root_password"))
		d.sh("meshcache check")
	}
}

func TestTheMeshTakesARadioThatCan(t *testing.T) {
	t.Parallel()
	d := flash(t, makeOverlay(t, t.TempDir(), "node"))
	d.putConfig("wireless", "config wifi-device noMesh; option band 5g; config wifi-device highBand; option band 5g; config wifi-device able; option band 5g")
	d.put("/usr/sbin/hostapd", "a basic one")
	d.put("/bin/iw", `#!/bin/sh
		echo '* mesh point'
		[ $2 = noMesh ] && echo '* #{ AP } <= 16,' || echo '* #{ AP, mesh point } <= 8,'
		[ $2 = highBand ] && echo '* 5180 MHz [36] (disabled)' || echo '* 5180 MHz [36] (20.0 dBm)'`)
	d.boot()
	contains(t, "the node", d.settings(), "venue_mesh.device=able\n", "visitors_noMesh.encryption=none\n")
	lacks(t, "the node", d.settings(), "proxy_arp", "ieee80211r")
	contains(t, "the kernel log", read(t, d.root, "/dev/kmsg"), "driver of noMesh cannot mesh", "highBand cannot use channel 36")
}

func TestARebuiltImageTakesEffect(t *testing.T) {
	t.Parallel()
	const (
		firstKey  = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA\n"
		secondKey = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAB\n"
	)
	out := t.TempDir()
	build := func(sshKey, certificate string, flags ...string) string {
		write(t, out+"/id.pub", sshKey, 0o644)
		write(t, out+"/gateway/files/etc/meshcache/expo.crt", certificate, 0o644)
		return makeOverlay(t, out, "gateway", append(flags, "-ssh-key", out+"/id.pub")...)
	}
	write(t, out+"/gateway/files/etc/meshcache/dropped.key", "secret", 0o600)
	d := flash(t, build(firstKey, "old", "-metered"))
	d.boot()
	contains(t, "a metered gateway", d.settings(), "lan.dhcp_option_force=43,ANDROID_METERED\n", "visitors_radio0.vendor_elements=dd080050f21102000000\n")
	d.sh("uci set wireless.radio1.channel=44; uci add_list dhcp.lan.dhcp_option_force=42,10.77.0.1; uci commit; echo '# by hand' >>" + configPath)

	before := d.settings()
	d = d.sysupgrade(build(firstKey, "old", "-metered"))
	d.sh("grep -q 'by hand' " + configPath + " && test ! -e /tmp/password-of-root")
	if after := d.settings(); after != before {
		t.Errorf("the same image changed\n%s\ninto\n%s", before, after)
	}

	write(t, out+"/meshcache.conf", read(t, out, "meshcache.conf")+"config meshcache main\n\tlist preset apt\n", 0o600)
	rig.Must(t, os.Remove(out+"/gateway/files/etc/meshcache/dropped.key"))
	d = d.sysupgrade(build(secondKey, "renewed", "-ssid", "Other", "-visitors", "500"))
	contains(t, "the gateway", d.settings(), "main.preset=apt\n", "visitors_radio0.ssid=Other\n", "lan.limit=2000\n", "radio1.channel=44\n", "force=42,10.77.0.1\n")
	lacks(t, "the gateway", d.settings(), "METERED", "vendor_elements")
	if got := d.sh("cat /etc/meshcache/* /etc/dropbear/*"); got != "renewed"+secondKey {
		t.Errorf("its files hold %q", got)
	}
	contains(t, "the config that was changed by hand", read(t, d.root, configPath+"-replaced"), "by hand")
}

// The first release promised that a sysupgrade changes no setting, and kept no record.
func TestARouterOfTheFirstReleaseKeepsItsSettings(t *testing.T) {
	t.Parallel()
	overlay := makeOverlay(t, t.TempDir(), "node")
	old := newDevice(t)
	old.put("/lib/upgrade/keep.d/meshcache", "/etc/meshcache/\n")
	old.putConfig("wireless", "config wifi-device radio1; option band 5g; option channel 44; config wifi-iface venue_mesh; option device radio1; "+
		"config wifi-iface visitors_radio1; option ssid Mine")
	old.putConfig("system", "config system; option hostname foyer")
	old.putConfig("meshcache", "config meshcache main; option name foyer")
	d := old.sysupgrade(overlay)
	contains(t, "the node", d.settings(), "radio1.channel=44\n", "visitors_radio1.ssid=Mine\n", ".hostname=foyer\n", "wan.proto=dhcp\n",
		"venue_mesh.mcast_rate=12000\n", ".rebind_protection=0\n")
	d.sh("test ! -e /tmp/password-of-root && grep -q foyer " + configPath + "-replaced")

	d = d.sysupgrade(makeOverlay(t, overlay+"/../..", "node", "-channel", "40"))
	contains(t, "after the next image, the node", d.settings(), "radio1.channel=40\n", "visitors_radio1.ssid=Mine\n")
}

// The Image Builder here is a Makefile that says what it was given.
func TestImageBuilderIsRun(t *testing.T) {
	t.Parallel()
	dist(t)
	builder, out := t.TempDir(), t.TempDir()
	write(t, builder+"/Makefile", "image:\n\techo $(PROFILE): $(PACKAGES) >said; ls packages $(FILES)/etc/* >>said\n"+
		"info:\n\t@printf 'Default Packages: dnsmasq\\n\\np:\\n    Packages:\\ngeneric:\\n    A model\\n    Packages: kmod-ath10k-ct ath10k-firmware-qca988x-ct\\n'\n", 0o644)
	write(t, builder+"/packages/meshcache-0.0-r1.apk", "an older one", 0o644)
	write(t, builder+"/.config", "CONFIG_TARGET_ARCH_PACKAGES=\"x86_64\"\nCONFIG_USE_APK=y\n", 0o644)
	makeOverlay(t, out, "node", "-builder", builder, "-profile", "generic", "-usb", "-luci", "-packages", "-ppp,tcpdump")
	said := read(t, builder, "said")
	contains(t, "the build", said, "generic: meshcache -wpad-basic-mbedtls wpad-mesh-mbedtls block-mount",
		"luci-app-meshcache -ath10k-firmware-qca988x-ct ath10k-firmware-qca988x -kmod-ath10k-ct kmod-ath10k -ppp tcpdump\n", "80-meshcache-venue")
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

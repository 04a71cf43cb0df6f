//go:build system

package packages

import (
	"context"
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
	"meshcache/tests/internal/vm"
)

// bootGateway returns a machine with the files of a gateway that has had its first
// boot, with no radio. The tables that a crowd fills are the whole kernel's, so a
// namespace would not do.
func bootGateway(t *testing.T, out string) board {
	d := flash(t, makeOverlay(t, out, "gateway", "-mesh-id", "expo", "-band", "2g", "-channel", "6"))
	d.putConfig("wireless", "")
	d.boot()
	contains(t, "the kernel log", read(t, d.root, "/dev/kmsg"), "no 2g radio")
	d.put("/bin/iwinfo", "#!/bin/sh\nls /sys/class/ieee80211 | head -n 1")

	flock, err := exec.LookPath("flock")
	rig.Must(t, err)
	files := map[string]string{"/sbin/uci": uciTool(t), "/sbin/crowd": crowdTool(t), "/sbin/flock": flock, "/sbin/ubus": "testdata/netifd/ubus"}
	for _, path := range strings.Fields(d.sh("find /etc /lib/meshcache /bin/iwinfo -type f")) {
		files[path] = d.root + path
	}
	ctx, cancel := context.WithTimeout(t.Context(), 6*time.Minute)
	t.Cleanup(cancel)
	machine, err := vm.Boot(ctx, vm.Config{
		MemoryMB: 256, Files: files, Tools: []string{"wpa_supplicant"},
		Modules: []string{"veth", "nf_conntrack enable_hooks=1", "mac80211_hwsim radios=0", "ccm", "ctr", "cmac"},
	})
	rig.Must(t, err)
	t.Cleanup(machine.Close)
	return board{machine, t, ctx}
}

func TestAGatewayInItsOwnKernel(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	b := bootGateway(t, out)
	t.Run("a late radio joins", func(t *testing.T) { checkLateRadio(board{b.VM, t, b.ctx}, venueKey(t, out, "sae_key")) })
	t.Run("it holds 3,000 visitors", func(t *testing.T) { checkCrowd(board{b.VM, t, b.ctx}) })
}

func checkLateRadio(b board, key string) {
	b.sh("", `rmmod mac80211_hwsim; insmod /modules/mac80211_hwsim.ko radios=2
		printf 'network={\nssid="expo"\nmode=5\nfrequency=2437\nkey_mgmt=SAE\nsae_password="`+key+`"\n}\n' >/tmp/peer.conf
		wpa_supplicant -B -i wlan1 -c /tmp/peer.conf >/tmp/peer.log`)
	// OpenWrt's own script for a new radio comes first.
	b.sh("", `printf 'config wifi-device radio0\noption band 2g\noption channel 1\noption disabled 1\n' >>/etc/config/wireless
		ACTION=add sh `+hotplugPath+` >/tmp/hotplug.log 2>&1 || { cat /tmp/*.log; false; }`)
	rig.Eventually(b.t, "the radio has a peer", func() bool {
		time.Sleep(200 * time.Millisecond) // asking costs the machine dear
		return strings.Contains(b.sh("", "iw dev wlan0 station dump"), "ESTAB")
	})
	contains(b.t, "the mesh", b.sh("", "for name in hwmp_rootmode gate_announcements rssi_threshold; do iw dev wlan0 get mesh_param mesh_$name; done"), "4\n1\n-80")
}

func checkCrowd(b board) {
	const mac = "02:00:00:00:00:01"
	// Nothing may expire, however slow the machine is.
	b.sh("", `sysctl -p /etc/sysctl.d/*.conf
		ip link add lan address `+mac+` type veth peer name air
		sysctl -w net.ipv6.conf.air.disable_ipv6=1 net.ipv4.conf.air.rp_filter=1 net.ipv4.conf.air.arp_ignore=1 \
			net.ipv4.neigh.lan.gc_stale_time=600 net.ipv6.neigh.lan.gc_stale_time=600 \
			net.netfilter.nf_conntrack_icmp_timeout=600 net.netfilter.nf_conntrack_icmpv6_timeout=600
		printf 'link set lan up\nlink set air up\naddr add 10.77.0.1/16 dev lan\naddr add fd00::1/64 dev lan nodad\n' | ip -batch -`)
	// A device has three addresses in IPv6.
	for _, c := range []struct {
		gateway, table string
		addresses      int
	}{{"10.77.0.1", "arp_cache", 3000}, {"fd00::1", "ndisc_cache", 9000}} {
		contains(b.t, "the crowd", b.sh("", fmt.Sprintln("crowd ping air", mac, c.gateway, c.addresses)), fmt.Sprintln("answered", c.addresses))
		if held, _ := strconv.ParseInt(b.sh("", "sed -n 2p /proc/net/stat/"+c.table)[:8], 16, 32); int(held) < c.addresses {
			b.t.Errorf("%s holds %d of %d addresses", c.table, held, c.addresses)
		}
	}
	b.sh("", "cd /proc/sys/net/netfilter; grep . *_count *_max; [ $(cat *_count) -ge 12000 ] && [ $(cat nf_conntrack_max) = 96000 ]")
	lacks(b.t, "the kernel log", b.sh("", "dmesg"), "table overflow", "table full")
}

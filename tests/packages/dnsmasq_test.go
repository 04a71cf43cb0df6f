//go:build system

package packages

import (
	"net/http"
	"strings"
	"testing"

	"meshcache/tests/internal/rig"
)

// dnsmasqFlags says what OpenWrt's service makes of each option: a switch, or
// the start of a flag that ends in the value.
var dnsmasqFlags = map[string]string{
	".domainneeded": "--domain-needed", ".boguspriv": "--bogus-priv", ".rebind_protection": "--stop-dns-rebind",
	".expandhosts": "--expand-hosts", ".authoritative": "--dhcp-authoritative", ".noping": "--no-ping", ".quietdhcp": "--quiet-dhcp",
	".local": "--local=", ".domain": "--domain=", ".cachesize": "--cache-size=", ".dnsforwardmax": "--dns-forward-max=",
	".dhcpleasemax": "--dhcp-lease-max=", "lan.dhcp_option_force": "--dhcp-option-force=",
}

// serveNames runs dnsmasq with a device's settings, until the test ends.
func serveNames(t *testing.T, host *rig.Host, d device, flags ...string) {
	t.Helper()
	for line := range strings.Lines(settings(t, d.root+"/etc/config/dhcp")) {
		option, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		switch flag := dnsmasqFlags[option]; {
		case strings.HasSuffix(flag, "="):
			flags = append(flags, flag+value)
		case flag != "" && value == "1":
			flags = append(flags, flag)
		case flag == "" && strings.HasPrefix(option, "."):
			t.Fatalf("the test does not know %s", option)
		}
	}
	if strings.Contains(d.settings(), "hostname=gateway") {
		flags = append(flags, "--dhcp-range="+d.sh(`first=$(uci get dhcp.lan.start); last=$((first + $(uci get dhcp.lan.limit) - 1))
			printf %s 10.0.0.$first,10.0.$((last / 256)).$((last % 256)),$(uci get network.lan.netmask),$(uci get dhcp.lan.leasetime)`))
	}
	cmd := host.Command("dnsmasq", append(flags, "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--leasefile-ro")...)
	rig.Must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	rig.Eventually(t, "dnsmasq listens", func() bool { return host.Sh(t, "ss -Hlun sport = 53") != "" })
}

func TestDnsmasqAsTheImagesSetIt(t *testing.T) {
	t.Parallel()
	const server = "10.0.0.1"
	out, venue := t.TempDir(), rig.NewVenue(t)
	gateway := flash(t, makeOverlay(t, out, "gateway", "-lan", server+"/16", "-metered"))
	node := flash(t, makeOverlay(t, out, "node", "-lan", server+"/16", "-metered"))
	stockAP, ap := venue.AddBridgedAP(), venue.AddBridgedAP()
	serveNames(t, stockAP.Host, node, "--server="+server)
	gateway.boot()
	node.boot()
	venue.Gateway.SetHosts(t, server+" server")
	serveNames(t, venue.Gateway, gateway, "--host-record=pinned.expo.example,10.0.0.1", "--host-record=printer.local,10.0.0.9")
	serveNames(t, ap.Host, node, "--server="+server)

	for name, want := range map[string]string{"server.lan": server, "server": server, "pinned.expo.example": server, "10.0.0.9": "printer.local"} {
		lookUp := "getent hosts " + name + " || true"
		contains(t, "a node's lookup of "+name, ap.Sh(t, lookUp), want)
		lacks(t, "a stock router's lookup of "+name, stockAP.Sh(t, lookUp), want)
	}

	venue.Gateway.Serve(t, ":80", new(rig.Origin))
	rig.StartAgent(t, ap.Host, "list allow_origin 10.0.0.0/24\nconfig intercept\nlist interface ap0")
	for _, name := range []string{"server.lan", "pinned.expo.example"} {
		fetch(t, &http.Client{Transport: ap.Visitor.Transport(t, server)}, "http://"+name, rig.Content{Name: "private", Size: 1000}, "miss", "hit")
	}

	write(t, out+"/bound", "#!/bin/sh\necho $1 $opt43", 0o755)
	const metered = "414e44524f49445f4d455445524544" // ANDROID_METERED, which the client does not ask for
	contains(t, "a lease", ap.Visitor.Sh(t, "busybox udhcpc -fnq -t 15 -i eth0 -s "+out+"/bound"), "bound "+metered+"\n")
	contains(t, "the crowd", ap.Visitor.Sh(t, crowdTool(t)+" lease eth0 3000"), "leased 3000\n")
}

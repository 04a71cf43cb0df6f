package origin

import (
	"net/netip"
	"testing"
)

func TestGuard(t *testing.T) {
	g := guard{allowed: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}}
	g.own.Store(&ownAddresses{list: []netip.Addr{netip.MustParseAddr("203.0.113.5")}})
	for text, want := range map[string]bool{
		"203.0.113.6": true, "2001:db8::1": true, "10.1.2.3": true, "::ffff:10.1.2.3": true, "64:ff9b::cb00:7106": true,
		"203.0.113.5": false, "10.2.0.1": false, "127.9.9.9": false, "0.0.0.0": false, "169.254.1.1": false, "100.64.0.1": false,
		"255.255.255.255": false, "::": false, "::1": false, "::ffff:192.168.1.1": false, "fe80::1%eth0": false, "fd00::1": false,
		"64:ff9b::7f00:1": false,
	} {
		if got := g.permits(netip.MustParseAddr(text)); got != want {
			t.Errorf("%s: got %t", text, got)
		}
	}
}

func TestOneSilentHostIsNoDeadUplink(t *testing.T) {
	var u Uplink
	u.failed("a", true)
	u.failed("refuses at once", false)
	if !u.Hopeless("a") || u.Hopeless("refuses at once") || u.Hopeless("other") {
		t.Error("wrong after one silent host")
	}
	u.failed("b", true)
	if u.failed("c", true); !u.Hopeless("other") {
		t.Error("three silent hosts do not make an outage")
	}
	u.reached("a")
	if hosts, down := u.Outage(); down || len(hosts) != 3 || u.Hopeless("other") || u.Hopeless("a") {
		t.Errorf("after an answer: %q, %t", hosts, down)
	}
}

package rig

import (
	"fmt"
	"net"
	"strings"
	"testing"
)

// The DNS of a [Chain] has WebName, SiteName and OtherName. With "six." in
// front, each has an IPv6 address in place of its IPv4 one.
const (
	SiteName = "app.expo.example"
	// OtherName is a second address of the web's host.
	OtherName     = "other.example"
	OtherAddress  = "198.51.100.11"
	OtherAddress6 = "2001:db8:100::11"

	GatewayAddress  = "10.0.0.1"
	GatewayAddress6 = "fd00::1"
)

// A Chain is a venue whose APs are bridged in a row, on one LAN:
//
//	web ─ Uplink ─ gateway ─ Mesh[0] ─ APs[0] ─ Mesh[1] ─ APs[1] ─ …
//
// The gateway masquerades on "wan", and its dnsmasq asks the web's for names.
// An AP's bridge "br-lan" has "up0", "down0" and, for visitors, "ap0".
type Chain struct {
	Web, Gateway *Host
	APs          []*Bridge
	Uplink       *Link
	Mesh         []*Link

	t        testing.TB
	air      *Host // has a bridge for each AP's cell
	visitors int
}

// A Bridge is an AP of a [Chain].
type Bridge struct {
	*Host
	Address, Address6, MAC string
}

// asOnOpenWrt keeps bridged frames away from the IP firewall.
const asOnOpenWrt = "for f in /proc/sys/net/bridge/bridge-nf-call-*; do echo 0 >$f; done\n"

// NewChain returns when names resolve. Its links are as cables until they are Set.
func NewChain(t testing.TB, aps int) *Chain {
	t.Helper()
	c := &Chain{Web: NewHost(t, "web"), Gateway: NewHost(t, "gateway"), air: NewHost(t, "air"), t: t}
	c.Uplink = NewLink(t, c.Web, "eth0", c.Gateway, "wan", 0)
	c.Web.Sh(t, cubic("eth0", WebAddress+"/24", WebAddress6+"/64")+
		fmt.Sprintf("ip addr add %s/32 dev eth0; ip addr add %s/128 dev eth0 nodad", OtherAddress, OtherAddress6))
	c.air.Sh(t, asOnOpenWrt+"echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6")
	for range aps {
		c.addAP()
	}
	c.Gateway.Sh(t, forwarding+cubic("wan", "198.51.100.1/24", "2001:db8:100::1/64")+cubic("lan", GatewayAddress+"/16", GatewayAddress6+"/64")+
		`nft 'add table inet nat; add chain inet nat out { type nat hook postrouting priority 100; }; add rule inet nat out oifname wan masquerade'`)

	records := []string{"--local=/#/", "--local-ttl=300"}
	for name, at := range map[string][2]string{
		WebName: {WebAddress, WebAddress6}, SiteName: {WebAddress, WebAddress6}, OtherName: {OtherAddress, OtherAddress6},
	} {
		records = append(records, "--host-record="+name+","+at[0], "--host-record=six."+name+","+at[1])
	}
	c.Web.dnsmasq(t, records...)
	c.Gateway.dnsmasq(t, "--server="+WebAddress, "--neg-ttl=300")
	return c
}

func (c *Chain) addAP() {
	n := len(c.APs) + 1
	ap := &Bridge{NewHost(c.t, fmt.Sprint("ap", n)), fmt.Sprint("10.0.1.", n), fmt.Sprint("fd00::1:", n), fmt.Sprintf("02:00:00:00:01:%02x", n)}
	upper, upperEnd := c.Gateway, "lan"
	if n > 1 {
		upper, upperEnd = c.APs[n-2].Host, "down0"
	}
	c.APs, c.Mesh = append(c.APs, ap), append(c.Mesh, NewLink(c.t, upper, upperEnd, ap.Host, "up0", uint64(n)))
	if n > 1 {
		upper.Sh(c.t, "ip link set down0 master br-lan")
	}
	ap.setResolver(c.t, GatewayAddress)
	Cable(c.t, ap.Host, "ap0", c.air, fmt.Sprint("ap", n))
	c.air.Sh(c.t, fmt.Sprintf("ip link add cell%d up type bridge mcast_snooping 0; ip link set ap%[1]d master cell%[1]d", n))
	ap.Sh(c.t, asOnOpenWrt+"ip link add br-lan address "+ap.MAC+` up type bridge mcast_snooping 0
		ip link set up0 master br-lan; ip link set ap0 master br-lan
		`+onLAN("br-lan", ap.Address, ap.Address6))
}

// cubic gives a link its addresses, with routes that use OpenWrt's congestion
// control whatever this machine's is.
func cubic(link string, prefixes ...string) string {
	var batch strings.Builder
	for _, prefix := range prefixes {
		_, subnet, _ := net.ParseCIDR(prefix)
		fmt.Fprintf(&batch, "addr add %s dev %s noprefixroute\nroute add %s dev %[2]s congctl cubic\n", prefix, link, subnet)
	}
	return "ip -batch - <<END\n" + batch.String() + "END\n"
}

func onLAN(link, v4, v6 string) string {
	return cubic(link, v4+"/16", v6+"/64") +
		fmt.Sprintf("ip route add default via %s congctl cubic; ip route add default via %s congctl cubic\n", GatewayAddress, GatewayAddress6)
}

func (h *Host) dnsmasq(t testing.TB, flags ...string) {
	t.Helper()
	// It stays root, since a change of user would cancel its death with the test.
	cmd := h.Command("dnsmasq", append([]string{"--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts"}, flags...)...)
	Must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	Eventually(t, "dnsmasq listens", func() bool { return h.Sh(t, "ss -Hlun sport = 53") != "" })
}

// Shape sets every link between the gateway and the last AP.
func (c *Chain) Shape(shape Shape) {
	for _, link := range c.Mesh {
		link.Set(shape)
	}
}

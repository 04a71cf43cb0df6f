package rig

import (
	"fmt"
	"testing"
)

// The web of a [Venue] is one host, in the ranges set aside for documentation.
const (
	WebAddress  = "198.51.100.10"
	WebAddress6 = "2001:db8:100::10"
	WebName     = "origin.example"
)

// A Venue is a gateway between the web and a LAN, 10.0.0.0/16 and fd00::/64.
// Nothing is masqueraded, so an origin sees who really asks. The uplink is the
// gateway's interface "wan".
type Venue struct {
	Web, Gateway *Host
	t            testing.TB
	aps          int
}

// An AP has a visitor behind its port "ap0".
type AP struct {
	*Host
	Visitor                 *Host
	Address, VisitorAddress string
}

// NewVenue makes the web and the gateway.
func NewVenue(t testing.TB) *Venue {
	t.Helper()
	v := &Venue{Web: NewHost(t, "web"), Gateway: NewHost(t, "gateway"), t: t}
	Cable(t, v.Gateway, "wan", v.Web, "eth0")
	v.Gateway.Sh(t, forwarding+`ip addr add 198.51.100.1/24 dev wan; ip addr add 2001:db8:100::1/64 dev wan nodad
		ip link add lan address 02:00:00:00:00:01 up type bridge mcast_snooping 0; ip addr add 10.0.0.1/16 dev lan; ip addr add fd00::1/64 dev lan nodad`)
	v.Web.Sh(t, addresses("eth0", WebAddress+"/24", WebAddress6, "198.51.100.1", "2001:db8:100::1"))
	return v
}

const forwarding = "echo 1 >/proc/sys/net/ipv4/ip_forward; echo 1 >/proc/sys/net/ipv6/conf/all/forwarding\n"

func addresses(link, v4, v6, gateway4, gateway6 string) string {
	return fmt.Sprintf(`ip addr add %[2]s dev %[1]s; ip addr add %[3]s/64 dev %[1]s nodad
		ip route add default via %[4]s; ip -6 route add default via %[5]s
		`, link, v4, v6, gateway4, gateway6)
}

// SetHosts gives the AP and its visitor the same names.
func (ap *AP) SetHosts(t testing.TB, lines string) {
	ap.Host.SetHosts(t, lines)
	ap.Visitor.SetHosts(t, lines)
}

func (v *Venue) newAP() (*AP, int) {
	v.aps++
	ap := &AP{Host: NewHost(v.t, "ap"), Visitor: NewHost(v.t, "visitor"), Address: fmt.Sprintf("10.0.1.%d", v.aps)}
	ap.SetHosts(v.t, WebAddress+" "+WebName+"\n"+WebAddress6+" six."+WebName)
	port := fmt.Sprint("port", v.aps)
	Cable(v.t, v.Gateway, port, ap.Host, "up0")
	v.Gateway.Sh(v.t, "ip link set "+port+" master lan")
	Cable(v.t, ap.Host, "ap0", ap.Visitor, "eth0")
	return ap, v.aps
}

// AddBridgedAP adds an AP whose visitor is on the LAN, through bridge br-lan.
func (v *Venue) AddBridgedAP() *AP {
	v.t.Helper()
	ap, n := v.newAP()
	ap.VisitorAddress = fmt.Sprintf("10.0.2.%d", n)
	ap.Sh(v.t, fmt.Sprintf("ip link add br-lan address 02:00:00:00:01:%02x up type bridge mcast_snooping 0\n", n)+
		"ip link set up0 master br-lan; ip link set ap0 master br-lan\n"+
		addresses("br-lan", ap.Address+"/16", fmt.Sprintf("fd00::1:%d", n), "10.0.0.1", "fd00::1"))
	ap.Visitor.Sh(v.t, addresses("eth0", ap.VisitorAddress+"/16", fmt.Sprintf("fd00::2:%d", n), "10.0.0.1", "fd00::1"))
	return ap
}

// AddRoutedAP adds an AP that is the router of its visitor's own subnet.
func (v *Venue) AddRoutedAP() *AP {
	v.t.Helper()
	ap, n := v.newAP()
	net4, net6, own6 := fmt.Sprintf("10.%d.0.", n), fmt.Sprintf("fd00:%d::", n), fmt.Sprintf("fd00::1:%d", n)
	ap.VisitorAddress = net4 + "2"
	ap.Sh(v.t, forwarding+addresses("up0", ap.Address+"/16", own6, "10.0.0.1", "fd00::1")+
		fmt.Sprintf("ip addr add %s1/24 dev ap0; ip addr add %s1/64 dev ap0 nodad", net4, net6))
	ap.Visitor.Sh(v.t, addresses("eth0", ap.VisitorAddress+"/24", net6+"2", net4+"1", net6+"1"))
	v.Gateway.Sh(v.t, fmt.Sprintf("ip route add %s0/24 via %s; ip -6 route add %s/64 via %s", net4, ap.Address, net6, own6))
	return ap
}

package doctor

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/words"
)

func (p *patient) checkKernel() Findings {
	if p.config.Intercept == nil {
		return noIntercept
	}
	var system unix.Utsname
	_ = unix.Uname(&system) // it cannot fail
	bridged := slices.ContainsFunc(p.ports(), func(port port) bool { return port.bridge != nil })
	return judgeKernel(unix.ByteSliceToString(system.Release[:]), bridged, tryRule)
}

func judgeKernel(release string, bridged bool, try func(nftables.TableFamily, nftables.ChainType, ...expr.Any) error) Findings {
	if !ownsTables(release) {
		return fail("Linux "+release+" cannot take the rules away when the agent dies.", "Upgrade to Linux 5.12 or later, as in OpenWrt 23.05.")
	}
	err := try(nftables.TableFamilyINet, nftables.ChainTypeNAT, &expr.Redir{})
	if errors.Is(err, unix.EPERM) {
		return skip("Only root can try the firewall.")
	} else if err != nil {
		return fail(fmt.Sprintf("Linux %s cannot redirect with nftables: %v.", release, err), "Install kmod-nft-nat.")
	}
	if !bridged {
		return ok("Linux " + release + " can redirect with nftables.")
	}
	if err := try(nftables.TableFamilyBridge, nftables.ChainTypeFilter,
		&expr.Immediate{Register: 1, Data: []byte{unix.PACKET_HOST}}, &expr.Meta{Key: expr.MetaKeyPKTTYPE, SourceRegister: true, Register: 1},
	); err != nil {
		return fail(fmt.Sprintf("Linux %s cannot take traffic off a bridge: %v.", release, err), "Install kmod-nft-bridge.")
	}
	return ok("Linux " + release + " can redirect with nftables, also on a bridge.")
}

// ownsTables reports whether a kernel has tables that go with their socket.
func ownsTables(release string) bool {
	var major, minor int
	_, err := fmt.Sscanf(release, "%d.%d", &major, &minor)
	return err != nil || major > 5 || major == 5 && minor >= 12
}

// tryRule adds a table and deletes it in one transaction, so no packet meets it.
func tryRule(family nftables.TableFamily, kind nftables.ChainType, rule ...expr.Any) error {
	nft, err := nftables.New()
	if err != nil {
		return err
	}
	table := nft.AddTable(&nftables.Table{Family: family, Name: fmt.Sprint("meshcache-doctor-", os.Getpid())})
	chain := nft.AddChain(&nftables.Chain{
		Table: table, Name: "trial", Type: kind, Hooknum: nftables.ChainHookPrerouting, Priority: nftables.ChainPriorityNATDest,
	})
	nft.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: rule})
	nft.DelTable(table)
	return nft.Flush()
}

// A port is an interface that should face visitors.
type port struct {
	name         string
	link, bridge netlink.Link // nil if there is none
}

func (p *patient) ports() (ports []port) {
	names := p.config.Intercept.Interfaces
	if len(names) == 0 && p.status != nil && p.status.Intercept != nil {
		for _, found := range p.status.Intercept.Ports {
			names = append(names, found.Name)
		}
	}
	for _, name := range names {
		found := port{name: name}
		if link, err := netlink.LinkByName(name); err == nil {
			found.link = link
		}
		if found.link != nil && found.link.Attrs().MasterIndex != 0 {
			if master, err := netlink.LinkByIndex(found.link.Attrs().MasterIndex); err == nil && master.Type() == "bridge" {
				found.bridge = master
			}
		}
		ports = append(ports, found)
	}
	return ports
}

func (p *patient) checkBridge() (findings Findings) {
	if p.config.Intercept == nil {
		return noIntercept
	}
	for _, port := range p.ports() {
		switch {
		case port.link == nil:
			findings = append(findings, fail("There is no interface "+port.name+".", "Name one that ip link shows in list interface, or leave that out for every Wi-Fi AP interface.")...)
		case port.link.Attrs().RawFlags&unix.IFF_UP == 0:
			findings = append(findings, fail(port.name+" is down.", "Bring it up; for a radio, run wifi up.")...)
		case port.link.Type() == "bridge":
			findings = append(findings, warn(port.name+" is a bridge, so only what is routed through it is intercepted.", "On a bridged AP, list the ports that face visitors instead.")...)
		case port.bridge == nil:
			findings = append(findings, ok(port.name+" is routed.")...)
		case !hasAddress(port.bridge):
			findings = append(findings, fail(port.bridge.Attrs().Name+" has no address, so it cannot answer the visitors on "+port.name+".", "Give it an address in the visitors' network.")...)
		default:
			findings = append(findings, ok(port.name+" is in the bridge "+port.bridge.Attrs().Name+".")...)
		}
	}
	if p.status == nil {
		return findings.or(noAgent)
	}
	return findings.or(fail("No interface that faces visitors is in use.", "Bring a Wi-Fi AP interface up, in a bridge that has an address, or name other ports in list interface."))
}

// hasAddress counts the addresses of the bridge's VLANs too.
func hasAddress(bridge netlink.Link) bool {
	links, _ := netlink.LinkList()
	return slices.ContainsFunc(links, func(l netlink.Link) bool {
		if l.Attrs().Index != bridge.Attrs().Index && (l.Type() != "vlan" || l.Attrs().ParentIndex != bridge.Attrs().Index) {
			return false
		}
		addresses, _ := netlink.AddrList(l, netlink.FAMILY_ALL)
		return slices.ContainsFunc(addresses, func(a netlink.Addr) bool { return a.IP.IsGlobalUnicast() })
	})
}

func (p *patient) checkRules() Findings {
	switch {
	case p.config.Intercept == nil:
		return noIntercept
	case p.status == nil:
		return noAgent
	case p.status.Intercept == nil:
		return fail("The agent is not intercepting, though its config says to.", "Reload it.")
	}
	findings := p.reported(api.PartIntercept)
	for i := range findings {
		findings[i].Fix = "Mend that, and what the kernel and bridge checks name. The agent must run as root, and tries again every 3 s."
	}
	var names []string
	for _, port := range p.status.Intercept.Ports {
		names = append(names, port.Name)
	}
	if len(p.config.Sites) > 0 && len(names) > 0 && len(p.status.Intercept.SiteAddresses) == 0 {
		findings = append(findings, warn("No address is known for the venue's sites, so their HTTPS goes around the cache.", "Make their names resolve on this AP.")...)
	}
	return findings.or(ok("Web traffic from " + words.List(names) + " goes through the cache."))
}

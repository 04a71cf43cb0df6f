package config

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"meshcache/openwrt/uci"
)

// A namedAP is an ap section: a name, for the machine that has any of the marks.
type namedAP struct {
	name  string
	marks []string // host names, MACs and addresses, each in one spelling
}

func (r *reader) readAP(s uci.Section) {
	ap, enabled := namedAP{}, true
	switch good := r.read(s, options{
		"enabled":  one(&enabled, parseBool),
		"name":     one(&ap.name, parseName),
		"hostname": words(each(&ap.marks, parseHost)),
		"mac":      words(each(&ap.marks, parseMAC)),
		"address": words(each(&ap.marks, func(text string) (string, error) {
			addr, err := parseAddress(text)
			return addr.String(), err
		})),
	}); {
	case !good || !enabled:
	case ap.name == "" || len(ap.marks) == 0:
		r.mistake(s.Line, "an ap section needs option name, and one of hostname, mac and address; add what is missing")
	default:
		for _, mark := range ap.marks {
			if former, taken := r.claim("ap "+mark, s.Line); taken && former != s.Line {
				r.mistake(s.Line, "%s already has a name, from the ap section on line %d; keep one", mark, former)
			}
		}
		r.aps = append(r.aps, ap)
	}
}

// parseMAC also takes the twelve bare digits that a router's label has.
func parseMAC(text string) (string, error) {
	digits := strings.NewReplacer(":", "", "-", "", ".", "").Replace(text)
	if len(digits) == 12 {
		if mac, err := net.ParseMAC(digits[:4] + "." + digits[4:8] + "." + digits[8:]); err == nil {
			return mac.String(), nil
		}
	}
	return "", fmt.Errorf("%q is not a MAC; write one like 02:00:5e:10:00:01", text)
}

// thisMachine returns its marks.
func thisMachine() []string {
	hostname, _ := os.Hostname()
	marks := []string{strings.ToLower(hostname)}
	interfaces, _ := net.Interfaces()
	for _, i := range interfaces {
		marks = append(marks, i.HardwareAddr.String())
	}
	addresses, _ := net.InterfaceAddrs()
	for _, address := range addresses {
		if prefix, err := netip.ParsePrefix(address.String()); err == nil {
			marks = append(marks, prefix.Addr().String())
		}
	}
	return marks
}

// takeName gives this AP the name of the first ap section that fits it.
func (r *reader) takeName(machine func() []string) {
	if len(r.aps) == 0 {
		return
	}
	// Agents that share a machine differ only in their mesh addresses, so that counts first.
	candidates := [][]string{machine()}
	if r.Mesh != nil {
		candidates = slices.Insert(candidates, 0, []string{r.Mesh.Address.String()})
		r.rename(&r.Mesh.Gateway)
	}
	if r.NDN != nil {
		for _, names := range [][]string{r.NDN.Aggregators, r.NDN.UDPGateways} {
			for i := range names {
				r.rename(&names[i])
			}
		}
	}
	for _, marks := range candidates {
		if name, found := r.nameFor(marks...); found {
			r.Name = name
			return
		}
	}
}

// rename keeps an option true that names an AP by its host name.
func (r *reader) rename(option *string) {
	if _, notAddress := netip.ParseAddr(*option); notAddress == nil {
		return
	}
	if name, found := r.nameFor(strings.ToLower(*option)); found {
		*option = name
	}
}

func (r *reader) nameFor(marks ...string) (string, bool) {
	for _, ap := range r.aps {
		if slices.ContainsFunc(marks, func(mark string) bool { return slices.Contains(ap.marks, mark) }) {
			return ap.name, true
		}
	}
	return "", false
}

package health

import (
	"fmt"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/words"
)

var tableTitles = map[string]string{"arp": "IPv4 neighbours", "ndp": "IPv6 neighbours", "conntrack": "connections"}

// FullTable says what a full table of the kernel means.
func FullTable(t api.Table) (text, fix string) {
	return fmt.Sprintf("The kernel's table of %s has reached its limit of %d, so visitors lose packets.", tableTitles[t.Name], t.Limit),
		"Raise " + t.Setting + " in /etc/sysctl.conf and run sysctl -p, or build the venue's images with a larger -visitors."
}

func judgeKernel(s *api.Status) {
	k := s.Kernel
	if k == nil {
		return
	}
	if k.Dropping {
		report(s, api.PartKernel, api.Warning, fmt.Sprintf("The firewall is stopping connections to the cache: %d SYNs so far.", k.DroppedSYNs),
			"Let packets with the mark 0x10000000 in, ahead of any limit. On OpenWrt, leave auto_includes on and run service meshcache restart.")
	}
	for _, t := range k.Tables {
		if t.Full {
			text, fix := FullTable(t)
			report(s, api.PartKernel, api.Warning, text, fix)
		}
	}
	if len(k.Down) > 0 {
		report(s, api.PartKernel, api.Warning, "No visitor can come in on "+words.List(k.Down)+": the link is down.", "Bring it up; for a radio, run wifi up.")
	}
}

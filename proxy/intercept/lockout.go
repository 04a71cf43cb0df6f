package intercept

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"meshcache/proxy/intercept/internal/frame"
)

// avoidLockouts notes the families in which the AP is locked out, and says why.
func (l *lookout) avoidLockouts(n *network) (problem string) {
	for _, f := range families {
		if server := l.lockouts[f].State().Refuser; server.IsValid() {
			n.lockedOut = append(n.lockedOut, f)
			problem = joinProblems(problem, fmt.Sprintf("visitors reach %v and this AP does not, so its gateway is wrong or does not let it out", server))
		}
	}
	return problem
}

// usableRoutes leaves out those of a family in which the AP is locked out.
func (n network) usableRoutes() []netip.Prefix {
	return slices.DeleteFunc(slices.Clone(n.routes), func(p netip.Prefix) bool { return slices.Contains(n.lockedOut, familyOf(p.Addr())) })
}

func (l *lookout) Changed() { signal(l.interceptor.changed) }

func (l *lookout) Diverted(f frame.Flow) bool { return l.interceptor.roaming.Owner(f) != frame.MAC{} }

func (*lookout) Failures() uint64 {
	snmp, _ := os.ReadFile("/proc/net/snmp")
	netstat, _ := os.ReadFile("/proc/net/netstat")
	return counterIn(string(snmp), "AttemptFails") + counterIn(string(netstat), "TCPSynRetrans")
}

// counterIn reads a table in which each line of names is followed by one of values.
func counterIn(table, name string) uint64 {
	_, rest, _ := strings.Cut(table, " "+name+" ")
	namesAfter, rest, _ := strings.Cut(rest, "\n")
	line, _, _ := strings.Cut(rest, "\n")
	values := strings.Fields(line)
	at := len(values) - len(strings.Fields(namesAfter)) - 1
	if at < 0 {
		return 0
	}
	n, _ := strconv.ParseUint(values[at], 10, 64)
	return n
}

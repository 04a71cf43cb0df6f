package strain

import (
	"io/fs"
	"strconv"
	"strings"

	"meshcache/agent/internal/api"
)

// Tables reads how full the kernel's tables are, given /proc. It leaves out those
// that are not in use or, as in a container, not to be seen.
func Tables(proc fs.FS) []api.Table {
	// number reads the first word of a line; what is missing is zero.
	number := func(path string, line, base int) int {
		text, _ := fs.ReadFile(proc, path)
		lines := strings.SplitN(string(text), "\n", line+2)
		if len(lines) <= line {
			return 0
		}
		word, _, _ := strings.Cut(lines[line], " ")
		n, _ := strconv.ParseUint(word, base, 31)
		return int(n)
	}
	tables := []api.Table{}
	add := func(name string, used int, setting string) {
		if limit := number("sys/"+strings.ReplaceAll(setting, ".", "/"), 0, 10); limit > 0 {
			tables = append(tables, api.Table{Name: name, Used: used, Limit: limit, Setting: setting})
		}
	}
	add("arp", number("net/stat/arp_cache", 1, 16), "net.ipv4.neigh.default.gc_thresh3")
	add("ndp", number("net/stat/ndisc_cache", 1, 16), "net.ipv6.neigh.default.gc_thresh3")
	add("conntrack", number("sys/net/netfilter/nf_conntrack_count", 0, 10), "net.netfilter.nf_conntrack_max")
	return tables
}

// IsFull allows for the entries that a table sheds between two looks at it.
func IsFull(t api.Table) bool { return t.Used >= t.Limit-t.Limit/20 }

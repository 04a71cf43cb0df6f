package front

import (
	"fmt"
	"math"
	"os"
	"runtime/debug"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// RAM returns the least of what the machine has, what its control group allows,
// and twice GOMEMLIMIT, which the init script sets to half the RAM.
var RAM = sync.OnceValue(func() int64 {
	var info unix.Sysinfo_t
	_ = unix.Sysinfo(&info)
	ram := int64(info.Totalram) * int64(info.Unit)
	if limit := debug.SetMemoryLimit(-1); limit < math.MaxInt64/2 {
		ram = min(ram, 2*limit)
	}
	if kib, ok := numberIn("/proc/meminfo", "MemTotal:"); ok { // a container may have its own
		ram = min(ram, kib<<10)
	}
	if bytes, ok := numberIn("/sys/fs/cgroup/memory.max", ""); ok {
		ram = min(ram, bytes)
	}
	return ram
})

func numberIn(path, label string) (n int64, ok bool) {
	text, _ := os.ReadFile(path)
	_, rest, _ := strings.Cut(string(text), label)
	_, err := fmt.Sscan(rest, &n)
	return n, err == nil && n > 0
}

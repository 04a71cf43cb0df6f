package clock

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// recheckAfter is how long a suspension of the machine can go unnoticed.
const recheckAfter = 100 * time.Millisecond

// uptime follows the kernel's boot time by Go's monotonic clock, which needs no
// system call but stands still while the machine is suspended. It never goes
// back, and is never ahead of the kernel.
type uptime struct {
	kernel func() time.Duration
	start  time.Time

	mu           sync.Mutex
	atStart, due time.Duration
}

func newUptime(kernel func() time.Duration) *uptime {
	return &uptime{kernel: kernel, start: time.Now()}
}

func (u *uptime) read() time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	running := time.Since(u.start)
	if running >= u.due {
		booted := u.kernel()
		running = time.Since(u.start)
		u.atStart, u.due = max(u.atStart, booted-running), running+recheckAfter
	}
	return u.atStart + running
}

func bootTime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now) // in every kernel that Go runs on
	return time.Duration(now.Nano())
}

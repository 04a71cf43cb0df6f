//go:build system

package chaos

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"meshcache/cachestore"
	"meshcache/tests/internal/rig"
)

var (
	kills  = flag.Int("kills", 20, "times that an agent is killed during writes")
	rounds = flag.Int("rounds", 1, "times that each other fault strikes")
)

// spell is how long a fault lasts: enough for the store's upkeep to meet it.
const spell = 1500 * time.Millisecond

type fault struct {
	name   string
	strike func(*venue, *node, *dice)
}

var faults = []fault{
	{"a full disk", func(v *venue, n *node, _ *dice) {
		machine.Sh(v.t, "cat /dev/zero >"+n.stick+"/filler 2>/dev/null || true")
		time.Sleep(spell)
		rig.Must(v.t, os.Remove(n.stick+"/filler"))
	}},
	{"storage pulled and returned", func(v *venue, n *node, _ *dice) {
		machine.Sh(v.t, "umount -l "+n.mount)
		time.Sleep(spell)
		machine.Sh(v.t, "mount --bind "+n.stick+" "+n.mount)
	}},
	{"a start on read-only storage", func(v *venue, n *node, _ *dice) {
		n.agent.Stop(syscall.SIGKILL)
		machine.Sh(v.t, "mount -o remount,ro "+n.stick)
		n.agent.Start()
		if problem := n.agent.Status().Store.Problem; !strings.Contains(problem, "read-only") {
			v.t.Errorf("the status says %q", problem)
		}
		time.Sleep(spell)
		machine.Sh(v.t, "mount -o remount,rw "+n.stick)
	}},
	{"zeroed pages under a running agent", (*venue).zeroPages},
	{"zeroed pages before a start", func(v *venue, n *node, d *dice) {
		n.agent.Stop(syscall.SIGKILL)
		v.zeroPages(n, d)
		n.agent.Start()
	}},
	{"flipped bytes", func(v *venue, n *node, d *dice) {
		v.damage(append(n.slices(d), n.stick+"/cache/index.db"), func(file *os.File, size int) {
			b, at := make([]byte, 1), int64(d.roll(size))
			_, _ = file.ReadAt(b, at)
			_, _ = file.WriteAt([]byte{^b[0]}, at)
		}, n)
	}},
	{"truncated files", func(v *venue, n *node, d *dice) {
		v.damage(n.slices(d), func(file *os.File, size int) { _ = file.Truncate(int64(d.roll(size))) }, n)
	}},
	{"a partition", func(v *venue, n *node, _ *dice) { v.filter(n, "ip saddr 10.0.1.0/24 drop", 3*spell) }},
	{"packet loss", func(v *venue, n *node, _ *dice) { v.filter(n, "numgen random mod 100 < 10 drop", 2*spell) }},
	{"a frozen agent", func(_ *venue, n *node, _ *dice) {
		n.agent.Signal(syscall.SIGSTOP)
		time.Sleep(spell)
		n.agent.Signal(syscall.SIGCONT)
	}},
}

func (v *venue) zeroPages(n *node, d *dice) {
	if file, err := os.OpenFile(n.stick+"/cache/index.db", os.O_RDWR, 0); err == nil {
		defer file.Close()
		info, err := file.Stat()
		rig.Must(v.t, err)
		for range 40 {
			_, _ = file.WriteAt(make([]byte, 4096), 4096*int64(d.roll(int(info.Size()/4096)+1)))
		}
	}
}

// slices returns some of the body files that are not pinned.
func (n *node) slices(d *dice) []string {
	files, _ := filepath.Glob(n.stick + "/cache/bodies/*/*")
	return slices.DeleteFunc(files, func(path string) bool {
		return d.roll(2) == 0 || strings.Contains(path, fmt.Sprintf("/%016x-", cachestore.ID(web+pinned[1].Path())))
	})
}

// damage harms files at rest, as failing flash does. No cache can vouch for a
// page that is changed in memory between its check and its sending.
func (v *venue) damage(paths []string, harm func(file *os.File, size int), n *node) {
	n.agent.Stop(syscall.SIGKILL)
	for _, path := range paths {
		if file, err := os.OpenFile(path, os.O_RDWR, 0); err == nil {
			if info, err := file.Stat(); err == nil && info.Size() > 0 {
				harm(file, int(info.Size()))
			}
			_ = file.Close()
		}
	}
	n.agent.Start()
}

func (v *venue) filter(n *node, rule string, period time.Duration) {
	n.Sh(v.t, "nft 'add table ip fault; add chain ip fault in { type filter hook input priority 0; }; add rule ip fault in iifname br-lan "+rule+"'")
	time.Sleep(period)
	n.Sh(v.t, "nft delete table ip fault")
}

func kill(_ *venue, n *node, d *dice) {
	n.agent.Stop(syscall.SIGKILL)
	n.agent.Start()
	time.Sleep(time.Duration(d.roll(1200)) * time.Millisecond) // at any point of its commit cycle
}

func TestChaos(t *testing.T) {
	v, d := newVenue(t), newDice(1)
	plan := append(slices.Repeat(faults, *rounds), slices.Repeat([]fault{{"kill -9", kill}}, *kills)...)
	d.random.Shuffle(len(plan), func(i, j int) { plan[i], plan[j] = plan[j], plan[i] })
	v.origin.hostile.Store(true)
	stop := v.browse(20 * time.Millisecond)
	defer stop()
	for _, f := range plan {
		at := d.roll(len(v.nodes))
		time.Sleep(300 * time.Millisecond)
		if f.strike(v, v.nodes[at], d); t.Failed() {
			t.Fatalf("by %s at node %d", f.name, at)
		}
	}
	stop()
	v.wantRecovered()
}

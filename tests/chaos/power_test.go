//go:build system

package chaos

import (
	"context"
	"flag"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
	"meshcache/tests/internal/vm"
)

var powerCuts = flag.Int("power-cuts", 1, "times that the plug is pulled")

const guestWeb = "http://" + vm.OriginAddr

// A board is one agent in QEMU, with its cache on ext4 and its origin beside it.
type board struct {
	*vm.VM
	t      *testing.T
	client *http.Client
}

func boot(t *testing.T, disks string) *board {
	guest, err := vm.Boot(t.Context(), vm.Config{
		Board: vm.PC.WithDisks(disks+"/cache", disks+"/spare"), Modules: append([]string{"crc32c_generic", "ext4"}, vm.DiskModules...),
		Programs: map[string]string{"meshcache": "meshcache/cmd/meshcache", "origin": "meshcache/tests/qemu/internal/origin"},
	})
	rig.Must(t, err)
	t.Cleanup(guest.Close)
	b := &board{VM: guest, t: t, client: &http.Client{Transport: &http.Transport{
		Proxy:       http.ProxyURL(&url.URL{Host: "127.0.0.1:3128"}),
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) { return guest.Dial(ctx, "", address) },
	}}}
	// commit=1 has the journal name files whose bytes have not been written yet.
	b.sh(`mkdir -p /mnt /etc/config; mount -t ext4 -o commit=1 /dev/vda /mnt; ip addr add ` + vm.OriginAddr + ` dev lo
		printf 'config meshcache\n option cache_dir /mnt/cache\n option disk_size 64M\n' >/etc/config/meshcache
		origin >/dev/null 2>&1 & meshcache run >/tmp/log 2>&1 &`)
	rig.Eventually(t, "the agent serves", func() bool {
		_, err := rig.Content{Name: "up", Size: 1}.Fetch(b.client, guestWeb)
		return err == nil
	})
	return b
}

func (b *board) sh(script string) string {
	b.t.Helper()
	output, err := b.Run(b.t.Context(), "", script)
	if err != nil {
		b.t.Fatalf("%v\n%s", err, output)
	}
	return output
}

func (b *board) cacheStatus(path string) string {
	response, err := b.client.Get(guestWeb + path)
	rig.Must(b.t, err)
	defer response.Body.Close()
	return response.Header.Get("Cache-Status")
}

func written(n int) rig.Content {
	return rig.Content{Name: fmt.Sprint("written", n), Size: []int64{700, 30_000, 400_000, 1<<20 + 9}[n%4]}
}

func TestPowerCutsAndClockJumps(t *testing.T) {
	disks, d, count := t.TempDir(), newDice(2), 0
	machine.Sh(t, "cd "+disks+"; mkfs.ext4 -q cache 256M; truncate -s 1M spare")
	b := boot(t, disks)
	b.sh(fmt.Sprintf("printf '%s\\n' | meshcache warm -pin -", guestWeb+pinned[0].Path()+`\n`+guestWeb+pinned[1].Path()))

	const brief, lasting = "/5/brief?cc=max-age=1", "/5/lasting"
	b.cacheStatus(lasting)
	for _, date := range []string{"2001-01-01", "2037-01-01"} {
		b.cacheStatus(brief)
		b.sh("date -s " + date + "; sleep 2")
		if brief, lasting := b.cacheStatus(brief), b.cacheStatus(lasting); strings.Contains(brief, "; hit") || !strings.Contains(lasting, "; hit") {
			t.Errorf("after a jump to %s: the stale object is %q and the fresh one %q", date, brief, lasting)
		}
	}

	for range *powerCuts {
		var writing sync.WaitGroup
		first, begun := count, make(chan struct{})
		writing.Go(func() {
			for ; ; count++ {
				if _, err := written(count).Fetch(b.client, guestWeb); err != nil {
					return
				}
				if count == first+12 {
					close(begun)
				}
			}
		})
		select {
		case <-begun:
		case <-time.After(hang):
			t.Error("the downloads do not get going")
		}
		time.Sleep(time.Duration(1500+d.roll(1500)) * time.Millisecond)
		b.Close()
		writing.Wait()

		b = boot(t, disks)
		for _, c := range pinned {
			if status, err := c.Fetch(b.client, guestWeb); err != nil || strings.Contains(status, "stored") || strings.Contains(status, "partial") {
				t.Errorf("pinned %s: %q, %v", c.Name, status, err)
			}
		}
		for n := max(first, count-40); n <= count; n++ {
			_, err := written(n).Fetch(b.client, guestWeb)
			rig.Must(t, err)
		}
		log := b.sh("cat /tmp/log")
		t.Logf("after %d downloads, %d slices had not arrived", count-first, strings.Count(log, "damaged slice"))
		if strings.Contains(log, "empty cache") || strings.Contains(log, "cannot be written") {
			t.Errorf("the index did not outlast the cut:\n%s", log)
		}
	}
}

package storage

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"meshcache/agent/internal/config"
)

const (
	base = `/dev/root /rom squashfs ro,relatime 0 0
tmpfs /tmp tmpfs rw,nosuid,nodev,noatime 0 0
overlayfs:/overlay / overlay rw,noatime,lowerdir=/,upperdir=/overlay/upper,workdir=/overlay/work 0 0
`
	nor   = base + "/dev/mtdblock6 /overlay jffs2 rw,noatime 0 0\n"
	nand  = base + "/dev/ubi0_1 /overlay ubifs rw,noatime 0 0\n"
	stick = "/dev/sda1 /mnt/usb ext4 rw,relatime 0 0\n"
	card  = "/dev/mmcblk1p1 /mnt/my\\040card vfat rw 0 0\n"

	inRAM = "/tmp/meshcache-ram"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (m Machine) put(t testing.TB, path, text string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(m.root+path), 0o755))
	must(t, os.WriteFile(m.root+path, []byte(text), 0o644))
}

// accessPoint has 120 MiB of RAM, a USB stick, an SD card and eMMC.
func accessPoint(t testing.TB, mounts string) Machine {
	m := Machine{t.TempDir()}
	for path, text := range map[string]string{
		"/proc/mounts": mounts, "/proc/meminfo": "MemTotal:         122880 kB\nMemFree: 1 kB\n", "/etc/openwrt_release": "",
		"/etc/config/fstab": "config mount\n\toption target '/srv/disk/'\n", "/etc/fstab": "# none /etc x y\nUUID=1 /data ext4 defaults 0 0\n",
		"/tmp/.keep": "", "/dev/shm/.keep": "", "/mnt/usb/.keep": "", "/mnt/my card/.keep": "", "/sys/class/block/.keep": "",
		"/sys/devices/mmc0/block/mmcblk0/device/type": "MMC\n", "/sys/devices/mmc1/block/mmcblk1/device/type": "SD\n",
	} {
		m.put(t, path, text)
	}
	for _, device := range []string{"ehci/usb1/1-1/block/sda/sda1", "mmc0/block/mmcblk0/mmcblk0p7", "mmc1/block/mmcblk1/mmcblk1p1"} {
		m.put(t, "/sys/devices/"+device+"/size", "")
		must(t, os.Symlink("../../devices/"+device, m.root+"/sys/class/block/"+filepath.Base(device)))
	}
	must(t, os.Symlink("tmp", m.root+"/var"))
	must(t, os.Symlink("mnt/usb", m.root+"/stick"))
	return m
}

func TestPlaces(t *testing.T) {
	for _, c := range []struct{ name, mounts, wish, dir, note string }{
		{"nothing mounted", nand, "", inRAM, "no USB stick or SD card"},
		{"a stick", nor + stick, "", "/mnt/usb/meshcache", ""},
		{"a card", nor + card, config.Auto, "/mnt/my card/meshcache", ""},
		{"eMMC", nand + "/dev/mmcblk0p7 /mnt/data f2fs rw 0 0\n", config.Auto, inRAM, "no USB stick or SD card"},
		{"booted from the card", base + "/dev/mmcblk1p1 /boot vfat rw 0 0\n/dev/sda1 /overlay ext4 rw 0 0\n", "", inRAM, "no USB stick or SD card"},
		{"a read-only stick", nor + "/dev/sda1 /mnt/usb vfat ro 0 0\n", "", inRAM, "/mnt/usb is read-only"},
		{"a hidden stick", nor + stick + "tmpfs /mnt/usb tmpfs rw 0 0\n", "", inRAM, "no USB stick or SD card"},
		{"named and mounted", nor + stick, "/mnt/usb/a/b", "/mnt/usb/a/b", ""},
		{"named and not mounted", nand, "/mnt/usb/meshcache", inRAM, "waits for a disk"},
		{"named through a link", nand, "/stick/meshcache", inRAM, "waits for a disk"},
		{"beside the stick", nand + stick, "/mnt/usb2/meshcache", inRAM, "waits for a disk"},
		{"in OpenWrt's fstab", nand, "/srv/disk/cache", inRAM, "under /srv/disk;"},
		{"in /etc/fstab", nand, "/data/cache", inRAM, "under /data;"},
		{"in fstab and mounted", nand + "/dev/sdb /data ext4 rw 0 0\n", "/data/cache", "/data/cache", ""},
		{"told to use flash", nand, "/etc/cache", "/etc/cache", ""},
		{"JFFS2 under the overlay", nor, "/etc/cache", inRAM, "JFFS2"},
		{"JFFS2 itself", nor, "/overlay/cache", inRAM, "JFFS2"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := accessPoint(t, c.mounts).Choose(Wish{Dir: c.wish})
			placed := got.Dir == c.dir || got.Fallback && strings.HasPrefix(got.Dir, inRAM+"-")
			if !placed || got.Fallback != (c.dir == inRAM) || !strings.Contains(got.Note, c.note) || c.note == "" && got.Note != "" {
				t.Errorf("got %+v, want %s and a note with %q", got, c.dir, c.note)
			}
		})
	}
}

func TestAStickIsMissedOnceItHasBeenInUse(t *testing.T) {
	m := accessPoint(t, nand)
	if got := m.Choose(Wish{Dir: config.Auto}); got.Missing {
		t.Errorf("an AP that never had a stick gets %+v", got)
	}
	if got := m.Choose(Wish{Dir: config.Auto, Had: "/mnt/usb/meshcache"}); !got.Missing || !strings.HasPrefix(got.Note, "/mnt/usb/meshcache has gone") {
		t.Errorf("one that lost it gets %+v", got)
	}
}

func TestSizes(t *testing.T) {
	m := accessPoint(t, nand+stick)
	for _, c := range []struct {
		wish         Wish
		disk, memory int64
		note         string
	}{
		{Wish{}, min(m.capacity("/")/4*3, 3840*mib), 7680 << 10, ""},
		{Wish{DiskSize: 1 << 40, MemorySize: 20 * mib}, 1 << 40, 20 * mib, ""},
		{Wish{Dir: "/media/x", DiskSize: 1 << 40}, 14 * mib, 7680 << 10, "holds 14 MiB"},
		{Wish{Dir: "/var/cache", DiskSize: 1 << 40}, 14 * mib, 7680 << 10, "is in RAM"},
		{Wish{Dir: "/tmp/cache"}, 14 * mib, 7680 << 10, ""},
		{Wish{Dir: "/tmp/cache", DiskSize: mib, MemorySize: 1 << 30}, mib, 30 * mib, "held to 30 MiB"},
	} {
		got := m.Choose(c.wish)
		if got.DiskSize != c.disk || got.MemorySize != c.memory || !strings.Contains(got.Note, c.note) || c.note == "" && got.Note != "" {
			t.Errorf("%+v gives %+v, want %d, %d and %q", c.wish, got, c.disk, c.memory, c.note)
		}
	}
}

func TestASecondDiskMovesNothing(t *testing.T) {
	for _, mounts := range []string{stick + card, card + stick} {
		m := accessPoint(t, nor+mounts)
		m.put(t, "/mnt/usb/meshcache/index.db", "")
		if got := m.Choose(Wish{}).Dir; got != "/mnt/usb/meshcache" {
			t.Errorf("the cache moved to %s", got)
		}
	}
}

func TestOffOpenWrt(t *testing.T) {
	m := accessPoint(t, "/dev/vda / ext4 rw 0 0\n"+stick)
	must(t, os.Remove(m.root+"/etc/openwrt_release"))
	m.put(t, "/proc/meminfo", "MemTotal: 8388608 kB\n")
	t.Setenv("XDG_CACHE_HOME", "/home/a/.cache")
	if got, want := m.Choose(Wish{}), (Choice{Dir: "/home/a/.cache/meshcache", DiskSize: 1 << 30, MemorySize: 16 * mib}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	wish := Wish{Dir: "/mnt/cache"}
	if got := m.Choose(wish); !strings.HasPrefix(got.Dir, "/dev/shm/") {
		t.Errorf("with no disk and no folder: %+v", got)
	}
	m.put(t, "/mnt/cache/.keep", "")
	if got := m.Choose(wish); got.Dir != wish.Dir {
		t.Errorf("with the folder made by hand: %+v", got)
	}
}

func TestFallbackIsPrivateAndReleased(t *testing.T) {
	m := accessPoint(t, nor)
	m.put(t, m.Choose(Wish{}).Dir+"/index.db", "")
	if m.Release(Wish{Dir: "/tmp/other"}, "/tmp/other"); !m.exists(inRAM) {
		t.Error("another agent removed the fallback")
	}
	if m.Release(Wish{}, inRAM); !m.exists(inRAM) {
		t.Error("the fallback was removed while in use")
	}
	if m.Release(Wish{}, "/mnt/usb/meshcache"); m.exists(inRAM) {
		t.Error("the fallback was not removed")
	}
	must(t, os.Symlink("../etc", m.root+inRAM))
	dir := m.Choose(Wish{}).Dir
	if dir == inRAM || !m.ours(dir) {
		t.Errorf("with a link in its place, the fallback is %s", dir)
	}
	if m.Release(Wish{}, "/mnt/usb/meshcache"); m.exists(dir) || !m.exists(inRAM+"/fstab") {
		t.Error("the wrong folder was removed")
	}
}

func TestAnUnmountIsSeenAtOnce(t *testing.T) {
	m := accessPoint(t, nand+stick)
	onStick, inTmp := m.StillMounted("/stick/meshcache", m.Mounts()), m.StillMounted(inRAM, m.Mounts())
	for mounts, there := range map[string]bool{nand + stick: true, nand + card: false, nand + card + stick: true} {
		if m.put(t, "/proc/mounts", mounts); (onStick() == nil) != there || inTmp() != nil {
			t.Errorf("got %v and %v with:\n%s", onStick(), inTmp(), mounts)
		}
	}
}

func FuzzMounts(f *testing.F) {
	f.Add(nor+stick+card, "/mnt/usb/x")
	f.Fuzz(func(t *testing.T, text, path string) {
		all := parseMounts(text)
		all.backing(path)
		if m := all.covering(path); m.point != "" && !within(path, m.point) {
			t.Errorf("%q is not on %q", path, m.point)
		}
	})
}

package storage

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"meshcache/openwrt/uci"
)

// A mount is a line of /proc/mounts or /etc/fstab.
type mount struct {
	source, point, kind string
	options             []string
}

type mounts []mount

var unescape = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace

func parseMounts(text string) (all mounts) {
	for line := range strings.Lines(text) {
		if f := strings.Fields(line); len(f) >= 4 && f[0][0] != '#' && f[1][0] == '/' {
			all = append(all, mount{unescape(f[0]), filepath.Clean(unescape(f[1])), f[2], strings.Split(f[3], ",")})
		}
	}
	return all
}

func within(path, folder string) bool {
	return folder == "/" || path == folder || strings.HasPrefix(path, folder+"/")
}

// covering returns the mount that a path is on. Of two at one point, the later
// hides the earlier.
func (all mounts) covering(path string) (found mount) {
	for _, m := range all {
		if within(path, m.point) && len(m.point) >= len(found.point) {
			found = m
		}
	}
	return found
}

// backing returns the mount that takes the writes to a path.
func (all mounts) backing(path string) mount {
	m := all.covering(path)
	for _, option := range m.options {
		// In a container the upper folder is out of sight, and leads back to m.
		if upper, ok := strings.CutPrefix(option, "upperdir="); ok {
			return all.covering(unescape(upper))
		}
	}
	return m
}

func (m mount) inRAM() bool {
	return m.kind == "tmpfs" || m.kind == "ramfs" || m.kind == "rootfs" || m.kind == "devtmpfs" || strings.HasPrefix(m.source, "/dev/zram")
}

// holdsSystem matters on a board that boots from a card or a stick.
func (m mount) holdsSystem() bool {
	return m.point == "/" || slices.ContainsFunc([]string{"/rom", "/overlay", "/boot"}, func(p string) bool { return within(m.point, p) })
}

// StillMounted returns a check that the disk which a folder was on, by an earlier
// result of Mounts, has not been unmounted.
func (m Machine) StillMounted(dir, earlier string) func() error {
	point := parseMounts(earlier).covering(m.resolve(dir)).point
	return func() error {
		if len(parseMounts(m.Mounts()).covering(point).point) < len(point) {
			return errors.New(point + " has been unmounted")
		}
		return nil
	}
}

// removable tells USB and SD from eMMC, NAND and NOR.
func (m Machine) removable(on mount) bool {
	if !strings.HasPrefix(on.source, "/dev/") {
		return false
	}
	device := m.resolve("/sys/class/block/" + filepath.Base(m.resolve(on.source)))
	// The type is the disk's, and a partition is a folder inside its disk.
	return strings.Contains(device, "/usb") || m.read(device+"/device/type") == "SD\n" || m.read(filepath.Dir(device)+"/device/type") == "SD\n"
}

// plannedPoints returns where the two kinds of fstab will mount something.
func (m Machine) plannedPoints() (points []string) {
	for _, planned := range parseMounts(m.read("/etc/fstab")) {
		points = append(points, planned.point)
	}
	sections, _ := uci.Parse([]byte(m.read("/etc/config/fstab"))) // nor would OpenWrt mount from a bad one
	for _, s := range sections {
		for _, o := range s.Options {
			if o.Name == "target" {
				points = append(points, filepath.Clean(o.Values[0].Text))
			}
		}
	}
	return points
}

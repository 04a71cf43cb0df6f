// Package storage settles where the cache lives and how large it may be, from
// the config, the RAM and what is mounted.
package storage

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"meshcache/agent/internal/config"
)

const (
	mib        = 1 << 20
	folderName = "meshcache"

	// A machine that is no access point has other work to do.
	hostDiskSize, hostMemorySize = 1024 * mib, 16 * mib
	// diskPerRAM bounds a default disk size, as each object costs some memory too.
	diskPerRAM = 32
	// systemRAM is what the kernel, the radios and the agent need for themselves.
	systemRAM = 64 * mib
)

// A Wish is what the config says, and what came of it before. Whatever is zero is not set.
type Wish struct {
	Dir                  string // a path or config.Auto
	DiskSize, MemorySize int64
	Had                  string // the last folder that was no fallback, under this Dir
}

func (w Wish) named() bool { return w.Dir != "" && w.Dir != config.Auto }

// A Choice is what the store gets.
type Choice struct {
	Dir                  string
	DiskSize, MemorySize int64
	Fallback             bool   // Dir is in RAM for want of a better place
	Missing              bool   // and that place is named in the config, or has been in use
	Note                 string // why this is not what one would expect; "" if it is
}

// Choose never picks internal flash unless the wish names a folder there.
func (m Machine) Choose(wish Wish) Choice {
	all, ram := parseMounts(m.Mounts()), m.ram()
	c := Choice{MemorySize: cmp.Or(wish.MemorySize, m.defaultMemorySize())}
	var notes []string

	dir, obstacle := m.place(wish.Dir, all)
	c.Dir, c.Fallback = dir, obstacle != ""
	if c.Fallback {
		c.Missing = wish.named() || wish.Had != ""
		if !wish.named() && wish.Had != "" {
			obstacle = wish.Had + " has gone, with all that was pinned there; " + obstacle
		}
		c.Dir = m.fallbackDir(wish)
		_ = os.Mkdir(m.root+c.Dir, 0o700) // claims it; the store reports a failure
	}
	on := all.backing(m.resolve(c.Dir))
	c.DiskSize = cmp.Or(wish.DiskSize, m.defaultDiskSize(on))
	if c.Fallback || on.inRAM() {
		bound := max((ram-systemRAM)/4, 2*mib)
		c.DiskSize = min(c.DiskSize, bound)
		if c.Fallback {
			notes = append(notes, fmt.Sprintf("%s; until then the cache is in RAM, and holds %d MiB", obstacle, c.DiskSize/mib))
		} else if wish.DiskSize > bound {
			notes = append(notes, fmt.Sprintf("%s is in RAM, so it holds %d MiB and not disk_size", c.Dir, bound/mib))
		}
	}
	if c.MemorySize > ram/4 {
		c.MemorySize = ram / 4
		notes = append(notes, fmt.Sprintf("memory_size is held to %d MiB, a quarter of the RAM", c.MemorySize/mib))
	}
	c.Note = strings.Join(notes, "; ")
	return c
}

// Release frees the RAM of the fallback for a wish, unless that is in use.
func (m Machine) Release(wish Wish, inUse string) {
	if dir := m.fallbackDir(wish); dir != inUse && m.ours(dir) {
		_ = os.RemoveAll(m.root + dir) // else it goes at the next boot
	}
}

// fallbackDir differs for each wish, so that agents on one machine never take
// or release each other's.
func (m Machine) fallbackDir(wish Wish) string {
	dir := "/tmp/" + folderName + "-ram"
	if !m.isOpenWrt() { // where /tmp may be a disk
		dir = fmt.Sprintf("/dev/shm/%s-%d", folderName, os.Geteuid())
	}
	if wish.named() {
		dir += fmt.Sprintf("-%08x", crc32.ChecksumIEEE([]byte(wish.Dir)))
	}
	return m.unclaimed(dir)
}

// place returns the folder, or else what is in the way and how to mend it.
func (m Machine) place(wished string, all mounts) (dir, obstacle string) {
	if wished == "" && !m.isOpenWrt() {
		base, err := os.UserCacheDir()
		if err != nil {
			return "", "there is no home folder: set cache_dir"
		}
		return filepath.Join(base, folderName), ""
	}
	if wished == "" || wished == config.Auto {
		return m.bestRemovable(all)
	}
	path := m.resolve(wished)
	if point := m.awaited(path, all); point != "" {
		return "", fmt.Sprintf("%s waits for a disk: mount one at or under %s", wished, point)
	}
	if all.backing(path).kind == "jffs2" {
		return "", wished + " is on JFFS2, which cannot map the index into memory: use a USB stick or an SD card"
	}
	return wished, ""
}

// awaited returns the place of a disk that a path is meant to be on, if that
// is not mounted.
func (m Machine) awaited(path string, all mounts) string {
	on := all.covering(path).point
	for _, point := range m.plannedPoints() {
		if point = m.resolve(point); within(path, point) && len(point) > len(on) && on != "" {
			return point
		}
	}
	// Off OpenWrt, making the folder by hand says that it is meant to be there.
	for _, point := range []string{"/mnt", "/media"} {
		if within(path, point) && on == "/" && (m.isOpenWrt() || !m.exists(path)) {
			return point
		}
	}
	return ""
}

// bestRemovable prefers a disk that has a cache already, so that plugging in
// another moves nothing, and then the largest.
func (m Machine) bestRemovable(all mounts) (dir, obstacle string) {
	obstacle = "there is no USB stick or SD card: mount one"
	best := int64(-1)
	for _, on := range all {
		if on.holdsSystem() || !m.removable(on) || all.covering(on.point).source != on.source {
			continue
		}
		if slices.Contains(on.options, "ro") {
			obstacle = on.point + " is read-only: check its file system and mount it again"
			continue
		}
		candidate, rank := filepath.Join(on.point, folderName), m.capacity(on.point)
		if m.exists(candidate) {
			rank += 1 << 60
		}
		if rank > best {
			dir, best = candidate, rank
		}
	}
	if dir != "" {
		return dir, ""
	}
	return "", obstacle
}

func (m Machine) defaultMemorySize() int64 {
	if m.isOpenWrt() {
		return min(m.ram()/16, 64*mib)
	}
	return min(m.ram()/16, hostMemorySize)
}

func (m Machine) defaultDiskSize(on mount) int64 {
	capacity := m.capacity(on.point)
	switch {
	case capacity == 0 || on.inRAM():
	case m.removable(on) && !on.holdsSystem():
		return min(capacity/4*3, m.ram()*diskPerRAM)
	case m.isOpenWrt(): // leave room for settings and packages
		return min(capacity/4, m.ram()*diskPerRAM)
	}
	return hostDiskSize
}

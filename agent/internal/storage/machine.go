package storage

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// A Machine is seen through its files. The zero Machine is this one.
type Machine struct {
	root string // tests lay out another machine in a folder
}

func (m Machine) read(path string) string {
	text, _ := os.ReadFile(m.root + path) // what is missing says nothing
	return string(text)
}

func (m Machine) exists(path string) bool {
	_, err := os.Stat(m.root + path)
	return err == nil
}

// resolve follows the links in as much of a path as exists.
func (m Machine) resolve(path string) string {
	if resolved, err := filepath.EvalSymlinks(m.root + path); err == nil {
		return filepath.Join("/", strings.TrimPrefix(resolved, m.root))
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(m.resolve(parent), filepath.Base(path))
	}
	return path
}

// Mounts returns text that changes whenever something is mounted or unmounted.
// It is cheap, and never waits for a disk.
func (m Machine) Mounts() string { return m.read("/proc/mounts") }

func (m Machine) isOpenWrt() bool { return m.exists("/etc/openwrt_release") }

func (m Machine) ram() int64 {
	_, rest, _ := strings.Cut(m.read("/proc/meminfo"), "MemTotal:")
	digits, _, _ := strings.Cut(rest, "kB")
	if kib, err := strconv.ParseInt(strings.TrimSpace(digits), 10, 64); err == nil {
		return kib << 10
	}
	return 128 * mib
}

// capacity returns the size of a file system, or zero if it has none to tell.
func (m Machine) capacity(point string) int64 {
	var stat syscall.Statfs_t
	if syscall.Statfs(m.root+point, &stat) != nil {
		return 0
	}
	return int64(stat.Blocks * uint64(stat.Bsize))
}

// unclaimed returns a name for a folder in a place that every user can write
// to: another one if somebody else, who could plant content, was there first.
func (m Machine) unclaimed(dir string) string {
	for ; ; dir += "+" {
		if _, err := os.Lstat(m.root + dir); err != nil || m.ours(dir) {
			return dir
		}
	}
}

func (m Machine) ours(dir string) bool {
	info, err := os.Lstat(m.root + dir)
	return err == nil && info.IsDir() && info.Mode().Perm()&0o022 == 0 && int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid()
}

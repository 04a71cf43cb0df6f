package agent

import (
	"cmp"
	"os"
	"path/filepath"

	"meshcache/agent/internal/config"
)

const (
	defaultDiskSize   = 1 << 30
	defaultMemorySize = 16 << 20
)

// storage is where the cache lives, and how large it may be.
type storage struct {
	folder               string
	diskSize, memorySize int64
}

func (s *storage) dir() string { return s.folder }

// choose settles what the config leaves open.
func (s *storage) choose(c *config.Config) (dir string, diskSize, memorySize int64) {
	s.folder, s.diskSize, s.memorySize = c.CacheDir, cmp.Or(c.DiskSize, defaultDiskSize), cmp.Or(c.MemorySize, defaultMemorySize)
	if s.folder == "" || s.folder == config.Auto {
		base, err := os.UserCacheDir()
		if err != nil {
			base = os.TempDir()
		}
		s.folder = filepath.Join(base, "meshcache")
	}
	return s.folder, s.diskSize, s.memorySize
}

// storageMoved is asked every second whether choose would now answer otherwise.
func (a *agent) storageMoved(c *config.Config) bool {
	var next storage
	next.choose(c)
	return next != a.storage
}

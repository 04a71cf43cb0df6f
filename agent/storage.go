package agent

import (
	"sync/atomic"

	"meshcache/agent/internal/config"
	places "meshcache/agent/internal/storage"
)

// storage is where the cache lives, and how large it may be.
type storage struct {
	choice atomic.Pointer[places.Choice]

	// For Run's goroutine alone.
	machine  places.Machine
	wish     places.Wish
	mounts   string // as they were for choice
	logged   string
	leftOver []places.Wish // whose fallback may still take up RAM
}

func (s *storage) current() places.Choice {
	if c := s.choice.Load(); c != nil {
		return *c
	}
	return places.Choice{}
}

func (s *storage) dir() string { return s.current().Dir }

// note says why the cache is not where, or as large as, one would expect.
func (s *storage) note() string { return s.current().Note }

// choose settles what the config leaves open.
func (s *storage) choose(c *config.Config) (dir string, diskSize, memorySize int64) {
	wish := places.Wish{Dir: c.CacheDir, DiskSize: c.DiskSize, MemorySize: c.MemorySize}
	if wish.Dir == s.wish.Dir {
		wish.Had = s.wish.Had
	}
	s.mounts = s.machine.Mounts()
	former, next := s.current(), s.machine.Choose(wish)
	switch {
	case former.Fallback:
		s.leftOver = append(s.leftOver, s.wish)
	case former.Dir == "": // an earlier run may have fallen back
		s.leftOver = append(s.leftOver, wish)
	}
	s.wish = wish
	if !next.Fallback {
		s.wish.Had = next.Dir
	}
	s.choice.Store(&next)
	return next.Dir, next.DiskSize, next.MemorySize
}

// storageMoved is asked every second whether choose would now answer otherwise.
// By then the store has followed the last choice.
func (a *agent) storageMoved() bool {
	s := &a.storage
	for _, wish := range s.leftOver {
		s.machine.Release(wish, s.dir())
	}
	s.leftOver = nil
	if where := s.dir() + s.note(); where != s.logged {
		s.logged = where
		if s.note() == "" {
			a.log.Info("storing", "dir", s.dir())
		} else {
			a.log.Warn("storing", "dir", s.dir(), "note", s.note())
		}
	}
	mounts := s.machine.Mounts()
	if mounts == s.mounts {
		return false
	}
	s.mounts = mounts
	return s.machine.Choose(s.wish) != s.current()
}

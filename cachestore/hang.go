package cachestore

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"
)

// How long one call to the disk may last before the store acts on it.
const (
	warnAfter = 3 * time.Second
	// hungAfter ends the wait of Open, Configure, Sync and Close.
	hungAfter = 5 * time.Second
	// lostAfter ends the wait of those who have no other choice, such as warming.
	// A slow stick can take most of that to sync.
	lostAfter = time.Minute
)

// warnFor keeps the warning of a trouble that comes and goes.
const warnFor = 15 * time.Second

var errHung = errors.New("the disk does not answer writes")

var processStart = time.Now()

// A pulse tells how long a goroutine has been in its current call to the disk.
type pulse struct{ began atomic.Int64 } // since processStart; zero at rest

func (p *pulse) beat() { p.began.Store(int64(time.Since(processStart))) }
func (p *pulse) rest() { p.began.Store(0) }

func (p *pulse) silence() time.Duration {
	if began := p.began.Load(); began != 0 {
		return time.Since(processStart) - time.Duration(began)
	}
	return 0
}

// exclusively calls work under s.mu, with the pulse going.
func (s *Store) exclusively(work func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pulse.beat()
	defer s.pulse.rest()
	return work()
}

// await waits for work, which takes s.mu, until the disk has been silent for so
// long. Work is then left to finish by itself, and no more is begun.
func (s *Store) await(limit time.Duration, work func() error) error {
	if s.pulse.silence() >= limit {
		return errHung
	}
	result := make(chan error, 1)
	go func() { result <- work() }()
	return s.awaitResult(limit, result)
}

func (s *Store) awaitResult(limit time.Duration, result <-chan error) error {
	for s.pulse.silence() < limit {
		select {
		case err := <-result:
			return err
		case <-time.After(turn):
		}
	}
	return errHung
}

// hang says whether a call to the disk is overdue now. Upkeep cannot report that,
// since it may be the one who made the call.
func (s *Store) hang(v *volume) error {
	switch {
	case max(s.pulse.silence(), v.scribe.pulse.silence()) >= warnAfter:
		return fmt.Errorf("%s: %w", v.dir, errHung)
	case v.readsStalled() || v.disk != nil && v.disk.index.lookups.stalled():
		return fmt.Errorf("%s: %w", v.dir, errStalled)
	}
	return nil
}

// strain says what has lately kept a working disk from storing all that it was
// given. It needs v.mu.
func (v *volume) strain() error {
	switch {
	case time.Since(v.behind) < warnFor:
		return fmt.Errorf("%s: %w, so some are not stored", v.dir, errBehind)
	case time.Since(v.shortOfInodes) < warnFor:
		return fmt.Errorf("the file system of %s has run out of inodes, so objects are evicted early", v.dir)
	}
	return nil
}

// logHangs tells the log of each hang once.
func (s *Store) logHangs() {
	ticker := time.NewTicker(upkeepInterval)
	defer ticker.Stop()
	for hung := false; ; {
		select {
		case <-s.stop:
			return
		case <-ticker.C:
		}
		err := s.hang(s.current.Load())
		if err != nil && !hung {
			s.log.Warn("the disk hangs; visitors are served without it", "reason", err)
		} else if err == nil && hung {
			s.log.Info("the disk answers again")
		}
		hung = err != nil
	}
}

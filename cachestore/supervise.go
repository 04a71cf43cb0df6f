package cachestore

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"
)

const (
	// upkeepInterval bounds what a power cut loses of new content.
	upkeepInterval = time.Second
	// counterInterval does so for counters, which are not worth more wear.
	counterInterval = 30 * time.Second
)

func (s *Store) supervise() {
	defer close(s.stopped)
	upkeep, counters := time.NewTicker(upkeepInterval), time.NewTicker(counterInterval)
	defer upkeep.Stop()
	defer counters.Stop()
	for {
		select {
		case <-s.stop:
			return
		case <-s.wake:
			_ = s.upkeep(false)
		case <-upkeep.C:
			_ = s.upkeep(false)
		case <-counters.C:
			_ = s.upkeep(true)
		}
	}
}

func (s *Store) wakeUp() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// upkeep reports what goes wrong, and returns what kept it from committing.
func (s *Store) upkeep(withCounters bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	v := s.current.Load()
	if v.disk == nil {
		s.attach()
		return nil
	}
	err := v.disk.check()
	if err == nil {
		err = v.commit(withCounters)
	}
	// bbolt does not wrap the error of growing its file.
	if err != nil && !strings.Contains(err.Error(), syscall.ENOSPC.Error()) {
		s.report(err)
		_ = s.detach() // fails for the reason just reported
		if errors.Is(err, errDamaged) {
			s.rebuild(err)
		}
		return err
	}
	s.report(cmp.Or(err, v.checkSpace()))
	return err
}

// attach tries to move from memory to the configured folder.
func (s *Store) attach() {
	if s.config.Mounted != nil {
		if err := s.config.Mounted(); err != nil {
			s.report(err)
			return
		}
	}
	d, err := openDisk(s.config.Dir)
	if errors.Is(err, errDamaged) && s.rebuild(err) {
		d, err = openDisk(s.config.Dir)
	}
	if err != nil {
		s.report(err)
		return
	}
	s.doubtsMu.Lock()
	defer s.doubtsMu.Unlock()
	if doubts := s.doubts[d.dir]; doubts != nil {
		if err := d.settle(doubts); err != nil {
			s.report(errors.Join(err, d.index.close()))
			if errors.Is(err, errDamaged) {
				s.rebuild(err)
			}
			return
		}
		delete(s.doubts, d.dir)
	}
	v := newVolume(s, d)
	s.report(v.checkSpace())
	s.current.Swap(v).disown()
	v.background.Go(v.restore)
}

// detach moves to memory only, after saving what it can.
func (s *Store) detach() error {
	v := s.current.Swap(newVolume(s, nil))
	v.disown()
	if v.disk == nil {
		return nil
	}
	v.closing.Store(true)
	v.background.Wait()
	err := v.disk.check()
	if err == nil {
		err = v.commit(true)
	}
	if err != nil {
		s.doubtsMu.Lock()
		v.noteUncommitted(s.doubtsAbout(v.dir))
		s.doubtsMu.Unlock()
	}
	return errors.Join(err, v.disk.index.close())
}

func (s *Store) rebuild(cause error) bool {
	if err := discardIndex(s.config.Dir); err != nil {
		s.report(fmt.Errorf("%w, and cannot be removed: %w", cause, err))
		return false
	}
	s.tally.rebuilds.Add(1)
	s.log.Warn("starting with an empty cache", "dir", s.config.Dir, "reason", cause)
	return true
}

// report sets the problem shown in Stats, and logs it when it changes.
func (s *Store) report(err error) {
	if err == nil {
		if s.tally.problem.Swap(nil) != nil {
			s.log.Info("the store works again", "dir", s.config.Dir)
		}
		return
	}
	problem := err.Error()
	if former := s.tally.problem.Swap(&problem); former == nil || *former != problem {
		s.log.Warn("the store cannot be written; visitors are still served", "dir", s.config.Dir, "reason", problem)
	}
}

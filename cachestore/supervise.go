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
	// lastWrites is how long a slow disk gets for its queue when it is detached.
	lastWrites = 1500 * time.Millisecond
)

func (s *Store) supervise() {
	go s.logHangs()
	upkeep, counters := time.NewTicker(upkeepInterval), time.NewTicker(counterInterval)
	defer upkeep.Stop()
	defer counters.Stop()
	for {
		select {
		case <-s.stop:
			s.stopped <- s.exclusively(s.detach)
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
	return s.exclusively(func() error {
		s.reconfigure()
		if v := s.current.Load(); v.disk != nil {
			return s.maintain(v, withCounters)
		}
		s.attach()
		return nil
	})
}

// reconfigure applies the newest settings, if they have not been.
func (s *Store) reconfigure() {
	config := s.wanted.Swap(nil)
	if config == nil {
		return
	}
	moved := config.Dir != s.config.Dir
	s.config = *config
	if moved {
		if err := s.detach(); err != nil {
			s.log.Warn("the former cache folder was not saved in full", "error", err)
		}
		s.attach()
	}
	s.current.Load().configure(*config)
}

func (s *Store) maintain(v *volume, withCounters bool) error {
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
	v.sweepIfDue()
	return err
}

// attach tries to move from memory to the configured folder.
func (s *Store) attach() {
	select {
	case <-s.stop:
		return // this is work that was left behind in a hang
	default:
	}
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
	v := newVolume(s, d)
	problem := v.checkSpace()
	if err := s.install(v); err != nil {
		s.report(errors.Join(err, d.index.close()))
		if errors.Is(err, errDamaged) {
			s.rebuild(err)
		}
		return
	}
	s.report(problem)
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
	if began := time.Now(); err == nil {
		v.catchUp(func() bool { return time.Since(began) < lastWrites })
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

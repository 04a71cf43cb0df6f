// Package notice is a bounded log that every node may write to and that all
// come to share. Version vectors stand in for a clock.
package notice

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"meshcache/mesh/internal/wire"
)

const maxCovered = 512

// The other node will come over to this era, and bring its own notices.
var errFormerEra = errors.New("the other node's notice log is of a former era")

// A Log is safe for concurrent use.
type Log struct {
	origin uint64
	apply  func(notice []byte)
	missed func()

	// mu is held while the callbacks run, so that no notice counts as applied
	// before it has been.
	mu    sync.Mutex
	state state

	// fileMu is taken before mu, which is never held while the disk is waited for.
	fileMu sync.Mutex
	saved  uint64        // the stamp of the state in file
	file   fs.FileInfo   // as last read or written
	intact bool          // file and its copy both hold that state
	stuck  chan struct{} // if not nil, closed when a call that was given up returns

	stampMu sync.Mutex
	stamp   uint64
	covered []uint64 // stamps of states that this one includes, oldest first
}

// New returns an empty log. origin must be new for each run. apply is called
// for each notice, and missed in place of notices that are no longer to be had.
func New(origin uint64, apply func([]byte), missed func()) *Log {
	return &Log{origin: origin, apply: apply, missed: missed, state: newState(0)}
}

// Publish applies a notice and adds it to the log.
func (l *Log) Publish(body []byte) error {
	if len(body) > MaxSize {
		return fmt.Errorf("a notice of %d bytes is over the limit of %d", len(body), MaxSize)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.apply(body)
	l.addOwn(slices.Clone(body))
	l.restamp()
	return nil
}

func (l *Log) addOwn(body []byte) {
	l.state.add(entry{l.origin, l.state.applied[l.origin] + 1, body})
}

// Stamp names the set of notices applied so far.
func (l *Log) Stamp() uint64 {
	l.stampMu.Lock()
	defer l.stampMu.Unlock()
	return l.stamp
}

// Covers reports whether everything behind a stamp is known to be applied here.
func (l *Log) Covers(stamp uint64) bool {
	l.stampMu.Lock()
	defer l.stampMu.Unlock()
	return stamp == 0 || stamp == l.stamp || slices.Contains(l.covered, stamp)
}

func (l *Log) cover(stamp uint64) {
	l.stampMu.Lock()
	defer l.stampMu.Unlock()
	if !slices.Contains(l.covered, stamp) {
		l.covered = append(l.covered[max(len(l.covered)+1-maxCovered, 0):], stamp)
	}
}

// restamp ends every change of state.
func (l *Log) restamp() {
	if len(l.state.applied) > maxOrigins {
		l.missed()
		l.enter(l.state.era + 1)
	}
	stamp := l.state.stamp()
	l.cover(stamp)
	l.stampMu.Lock()
	defer l.stampMu.Unlock()
	l.stamp = stamp
}

// enter starts a later era. Nodes that are there already may not have seen
// this one's notices, so they are published again.
func (l *Log) enter(era uint64) {
	former := l.state.entries
	l.state = newState(era)
	for _, e := range former {
		if e.origin == l.origin {
			l.addOwn(e.body)
		}
	}
}

// Request returns the message that asks another log for what this one lacks.
func (l *Log) Request() wire.Message {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state.vector().Count(0)
}

// Answer returns the reply to a request.
func (l *Log) Answer(request []byte) (wire.Message, error) {
	asker, err := decode(request)
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	rest := l.state.beyond(asker)
	return rest.encode(), nil
}

// Merge applies an answer, whose sender gave a stamp before it was asked.
func (l *Log) Merge(answer []byte, stamp uint64) error {
	other, err := decode(answer)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if other.era < l.state.era {
		return errFormerEra
	}
	l.merge(other)
	l.cover(stamp)
	return nil
}

func (l *Log) merge(other state) {
	gap := other.era > l.state.era
	if gap {
		l.enter(other.era)
	}
	for _, e := range other.entries {
		if have := l.state.applied[e.origin]; e.n > have {
			gap = gap || e.n > have+1
			l.apply(e.body)
			l.state.add(e)
		}
	}
	for origin, n := range other.applied {
		if n > l.state.applied[origin] {
			gap, l.state.applied[origin] = true, n
		}
	}
	if gap {
		l.missed()
	}
	l.restamp()
}

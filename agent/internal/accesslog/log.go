// Package accesslog writes visitors' requests to a file in Squid's native
// format. It loses lines rather than hold a visitor up or fill a disk.
package accesslog

import (
	"cmp"
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"meshcache/proxy"
)

const (
	maxPending = 1 << 20
	// gatherTime makes one write of many lines.
	gatherTime = 20 * time.Millisecond
	// closeTime is how long Close waits for a disk that hangs.
	closeTime = 500 * time.Millisecond

	// The file becomes NAME.1 at a share of its file system, which on an AP is often RAM.
	rotateShare = 16
	maxFileSize = 1 << 30
)

// A Log is safe for concurrent use.
type Log struct {
	wake   chan struct{}
	closed chan struct{}

	mu      sync.Mutex
	path    string
	pending []byte
	closing bool
	problem error
}

// Open starts a log, which has no file until [Log.SetPath].
func Open() *Log {
	l := &Log{wake: make(chan struct{}, 1), closed: make(chan struct{})}
	go l.run()
	return l
}

// SetPath names the file; "" is none.
func (l *Log) SetPath(path string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.path, l.problem = path, nil
	l.signal() // so that a bad path shows before the first visitor
}

// Record never blocks.
func (l *Log) Record(e proxy.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.pending) >= maxPending {
		l.problem = fmt.Errorf("%s is written too slowly", l.path)
		return
	}
	l.pending = appendLine(l.pending, time.Now(), e)
	l.signal()
}

// Problem returns why lines are being lost, or nil.
func (l *Log) Problem() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.problem
}

// Close writes what is pending.
func (l *Log) Close() {
	l.mu.Lock()
	l.closing = true
	l.signal()
	l.mu.Unlock()
	select {
	case <-l.closed:
	case <-time.After(closeTime):
	}
}

func (l *Log) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *Log) run() {
	defer close(l.closed)
	var batch []byte
	for range l.wake {
		l.mu.Lock()
		path, closing := l.path, l.closing
		batch, l.pending = l.pending, batch[:0]
		l.mu.Unlock()
		var err error
		if path != "" {
			err = write(path, batch)
		}
		l.mu.Lock()
		l.problem = err
		l.mu.Unlock()
		if closing {
			return
		}
		time.Sleep(gatherTime)
	}
}

// write opens the file each time, so that anybody may move it away, and a disk
// that mounts late is found. O_NONBLOCK is for a pipe that nobody reads.
func write(path string, lines []byte) error {
	if full(path) {
		if err := os.Rename(path, path+".1"); err != nil {
			return err
		}
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|unix.O_NONBLOCK, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(lines)
	return cmp.Or(err, file.Close())
}

// full is never true of a link or a device, such as /dev/stdout.
func full(path string) bool {
	info, err := os.Lstat(path)
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	limit := uint64(maxFileSize)
	if fs := new(unix.Statfs_t); unix.Statfs(path, fs) == nil && fs.Blocks > 0 {
		limit = min(limit, fs.Blocks*uint64(fs.Bsize)/rotateShare)
	}
	return uint64(info.Size()) >= limit
}

// Package cachestore keeps bytes by name: small bodies and the index in bbolt,
// large bodies in files of one slice each, and a CUSH index in memory in front.
//
// It never fails to open. While its folder is unusable it holds small objects
// in memory only, says why in [Stats], and keeps trying.
//
// No visitor waits long for the disk. Files are written and deleted in the
// background (scribe.go), and what does not fit in that queue is refused. A read
// that stalls is left behind (gate.go), and its bytes count as absent.
package cachestore

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"meshcache/cachestore/cush"
	"meshcache/counters"
)

const (
	// SliceSize is the unit in which bodies are stored, checked and lost.
	SliceSize = 1 << 20
	// UnknownSize is the size of a body whose end has not been seen yet.
	UnknownSize = -1

	maxVariants = 16
)

var errNoRoom = errors.New("no room in the store")

// Config says where and how much to store.
type Config struct {
	Dir        string
	DiskSize   int64
	MemorySize int64
	Policy     counters.Policy
	// Watch, if not nil, hears of each ID that comes or goes. It is called
	// under the store's lock, so it must not block or call the store.
	Watch func(id uint64, held bool)
	// Nearby, if not nil, is for [counters.Ranking.SetNearby], on the same terms.
	Nearby func(id uint64) float64
	// Mounted, if not nil, is asked before Dir is made or opened. While it gives
	// an error, nothing is written to whatever lies beneath the mount point.
	Mounted func() error

	maxNames int // for tests; otherwise it follows the RAM
}

// Stats is a snapshot of a store.
type Stats struct {
	Problem   string // why writes fail or are refused now; empty when all is well
	OnDisk    bool   // false while only memory is in use
	Objects   int    // names held; rises for a moment after a start
	Bytes     int64  // with what is removed but still being read
	Pinned    int64  // of those bytes
	Limit     int64  // DiskSize, or less if the file system is short of room
	Evictions uint64
	Damaged   uint64 // slices and records that failed their check
	Rebuilds  uint64 // times that a damaged index was replaced by an empty one
	Memory    cush.Stats
}

// A Store is safe for concurrent use.
type Store struct {
	log     *slog.Logger
	current atomic.Pointer[volume]
	tally   tally
	wake    chan struct{}
	stop    chan struct{}
	stopped chan error // has the result of the last commit
	wanted  atomic.Pointer[Config]
	pulse   pulse // of whoever holds mu

	// mu serialises upkeep: commits, and replacing the current volume.
	mu     sync.Mutex
	config Config

	doubtsMu sync.Mutex
	doubts   map[string]*doubts // by folder
}

// tally outlives volumes.
type tally struct {
	evictions, damaged, rebuilds atomic.Uint64
	problem                      atomic.Pointer[string]
}

// Open starts a store. It returns before the eviction order has been read
// back, which lookups do not need. Like Close, Sync and Configure, it stops
// waiting once the disk has been silent for five seconds.
func Open(config Config, log *slog.Logger) *Store {
	s := &Store{
		log: log, config: config, doubts: map[string]*doubts{},
		wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan error, 1),
	}
	s.current.Store(newVolume(s, nil))
	_ = s.await(hungAfter, func() error { return s.upkeep(false) }) // which attaches; a failure shows in Stats
	go s.supervise()
	return s
}

// Close saves what is pending, counters too. Objects may still be read.
func (s *Store) Close() error {
	close(s.stop)
	return s.awaitResult(hungAfter, s.stopped)
}

// Sync returns when what has changed so far would outlast a power cut, or when
// the disk turns out to hang.
func (s *Store) Sync() {
	v := s.current.Load()
	if v.catchUp(v.answersWithin(hungAfter)) {
		_ = s.await(hungAfter, func() error { return s.upkeep(false) }) // a failure shows in Stats
	}
}

// Configure applies new settings. Content in a former folder is left there. If
// the disk hangs, they take effect when it answers again.
func (s *Store) Configure(config Config) {
	s.wanted.Store(&config)
	_ = s.await(hungAfter, func() error { // a failure shows in Stats
		return s.exclusively(func() error {
			s.reconfigure()
			return nil
		})
	})
}

// ID returns the number under which a name is ranked. It is the same on every
// machine.
func ID(name string) uint64 {
	sum := sha256.Sum256([]byte(name))
	return binary.BigEndian.Uint64(sum[:])
}

// Find returns the newest object of that name that accept takes, or nil; the
// caller must release it. accept must be quick and must not call the store.
func (s *Store) Find(name string, accept func(variant, meta string) bool) *Object {
	return s.current.Load().find(name, accept)
}

// Create adds an object with no bytes yet, in place of any with the same name
// and variant. Find sees it at once. The caller must release it.
func (s *Store) Create(name, variant, meta string, size int64) (*Object, error) {
	return s.current.Load().create(name, variant, meta, size)
}

// Passing returns an object that is not in the store and takes no bytes, for a
// caller who treats a body alike whether it is stored or not.
func (s *Store) Passing(size int64) *Object {
	o := &Object{volume: s.current.Load(), entry: &entry{resident: true}, size: size, removed: true, passing: true}
	return o.retain()
}

// Room is how full a store is, in bytes.
type Room struct {
	Used, Limit int64
	// PerName is what the smallest object counts for, as names are limited too.
	PerName int64
}

// Room counts as used whichever is nearer its limit, the bytes or the names.
func (s *Store) Room() Room {
	v := s.current.Load()
	v.mu.Lock()
	defer v.mu.Unlock()
	perName := v.limit / int64(max(v.maxNames, 1))
	return Room{max(v.used(), perName*int64(v.ledger.len())), v.limit, perName}
}

// Stats returns the current figures.
func (s *Store) Stats() Stats {
	v := s.current.Load()
	v.mu.Lock()
	defer v.mu.Unlock()
	stats := Stats{
		OnDisk: v.disk != nil, Objects: v.ledger.len(), Memory: v.memory.Stats(),
		Bytes: v.used(), Pinned: v.ledger.pinned.Bytes(), Limit: v.limit,
		Evictions: s.tally.evictions.Load(), Damaged: s.tally.damaged.Load(), Rebuilds: s.tally.rebuilds.Load(),
	}
	if err := s.hang(v); err != nil {
		stats.Problem = err.Error()
	} else if problem := s.tally.problem.Load(); problem != nil {
		stats.Problem = *problem
	} else if err := v.strain(); err != nil {
		stats.Problem = err.Error() // before upkeep has seen it
	}
	return stats
}

package cachestore

import (
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"meshcache/cachestore/cush"
)

// A volume is the store's state for as long as one disk stays attached. The
// entries in live are the truth; for any other name the index on disk is.
type volume struct {
	store      *Store
	disk       *disk  // nil for memory only
	dir        string // that it is, or stands in for
	closing    atomic.Bool
	background sync.WaitGroup

	// mu guards what follows, and all entries, objects and slices of this
	// volume. It is never held across I/O.
	mu             sync.Mutex
	live           map[uint64]*entry // in use, in memory or dirty
	memory         *cush.Cache[*entry]
	ledger         ledger
	dirty          map[uint64]*entry   // records to write or delete
	dirtyBytes     int64               // of the small bodies among them
	counted        map[uint64]struct{} // counters to write
	commits        uint64
	restored       bool                // the ledger has all that the index has, so a miss need not read that
	lingering      map[uint64]struct{} // generations that are removed but still read
	lingeringBytes int64               // of their files
	diskSize       int64
	limit          int64 // diskSize, or less if the file system is short of room
	maxNames       int   // fewer than the configured while the index is full
	writeErr       error // from the last slice that could not be written
	scribe         scribe
	behind         time.Time // when a write was last refused for the disk's slowness
	shortOfInodes  time.Time // when something was last evicted for its inodes
	sweepDue       bool      // a record was deleted unread, and so without its files
	sweeping       bool
}

// An entry is a name with its variants: the unit of ranking and eviction.
type entry struct {
	id       uint64
	name     string
	objects  []*Object // newest first
	refs     int
	spools   int    // slices that have yet to reach their files
	resident bool   // in the memory index
	indexed  bool   // the index has a record of it, or may have
	unsaved  int64  // its part of dirtyBytes
	revoked  bool   // an object has been removed since the last commit
	unpinned bool   // it was purged, whatever the pins still say
	revision uint64 // tells whether a commit has caught up
}

// newVolume needs s.mu, or a store that nobody else has seen.
func newVolume(s *Store, d *disk) *volume {
	v := &volume{
		store: s, disk: d, dir: s.config.Dir, diskSize: s.config.DiskSize,
		live: map[uint64]*entry{}, dirty: map[uint64]*entry{},
		counted: map[uint64]struct{}{}, lingering: map[uint64]struct{}{},
		ledger: newLedger(s.config), maxNames: s.config.mostNames(),
	}
	v.memory = cush.New(indexShare(s.config), func(e *entry) {
		e.resident = false
		v.retire(e)
	})
	return v
}

// indexShare leaves a quarter of the memory for what is waiting to be written.
func indexShare(config Config) int64 { return config.MemorySize - min(config.MemorySize/4, maxBacklog) }

// used is what counts against the limit. It needs v.mu.
func (v *volume) used() int64 { return v.ledger.bytes() + v.lingeringBytes }

func (v *volume) configure(config Config) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.diskSize, v.limit = config.DiskSize, min(v.limit, config.DiskSize)
	v.memory.SetCapacity(indexShare(config))
	v.ledger.configure(config)
}

// disown tells the watcher that a volume which was replaced holds nothing.
func (v *volume) disown() {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, id := range v.ledger.ids() {
		v.ledger.tell(id, false)
	}
	v.ledger.watch = nil
}

// readsStalled reports whether slice files count as absent for now.
func (v *volume) readsStalled() bool {
	return v.disk != nil && (v.disk.reads.stalled() || v.disk.freshReads.stalled())
}

// withEntry calls use under v.mu with the entry of id, which is empty if
// nothing is stored.
func (v *volume) withEntry(id uint64, use func(*entry)) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.useEntry(id, use)
}

// useEntry is withEntry for a caller who has v.mu. It may let go of it meanwhile.
func (v *volume) useEntry(id uint64, use func(*entry)) error {
	e, err := v.load(id)
	if err == nil {
		e.refs++
		use(e)
		e.refs--
		v.retire(e)
	}
	return err
}

// load needs v.mu, and lets go of it while it reads the index.
func (v *volume) load(id uint64) (*entry, error) {
	for v.live[id] == nil {
		var (
			stored storedEntry
			err    error
		)
		if _, ranked := v.ledger.account(id); v.disk != nil && (ranked || !v.restored) {
			commits := v.commits
			v.mu.Unlock()
			stored, err = v.disk.get(id)
			v.mu.Lock()
			if v.commits != commits || v.live[id] != nil {
				continue // what was read may be out of date
			}
		}
		if err != nil && !errors.Is(err, errBadRecord) {
			v.store.wakeUp()
			return nil, err
		}
		e := &entry{id: id, name: stored.name, objects: stored.objects, indexed: len(stored.objects) > 0 || err != nil}
		v.live[id] = e
		for _, o := range e.objects {
			o.volume, o.entry = v, e
		}
		if len(e.objects) > 0 {
			_, stored.account.Size = e.weigh() // its row may be damaged, or not yet written
			v.ledger.add(id, stored.account)
		}
		if err != nil {
			v.store.tally.damaged.Add(1)
			v.changed(e)
		}
	}
	return v.live[id], nil
}

// retire drops an entry from live once nothing needs it there.
func (v *volume) retire(e *entry) {
	if e.refs > 0 || e.spools > 0 || e.resident || v.dirty[e.id] != nil {
		return
	}
	delete(v.live, e.id)
	if v.disk == nil {
		v.ledger.remove(e.id)
	}
}

// reweigh brings the ranking and the memory index up to date with e.
func (v *volume) reweigh(e *entry) {
	if len(e.objects) == 0 {
		v.ledger.remove(e.id)
		v.memory.Remove(e.id)
		e.resident = false
		return
	}
	inMemory, onDisk := e.weigh()
	v.ledger.add(e.id, account{pinned: v.keepsPin(e)})
	v.ledger.rankingOf(e.id).Resize(e.id, onDisk)
	e.resident = v.memory.Put(e.id, e, inMemory)
}

// changed is reweigh for a change that the index must learn of.
func (v *volume) changed(e *entry) {
	v.reweigh(e)
	if v.disk != nil {
		e.revision++
		v.dirty[e.id] = e
		if v.backlogOver(commitBacklog) {
			v.store.wakeUp()
		}
	}
}

// weigh estimates what an entry costs. bbolt's pages are about half full.
func (e *entry) weigh() (inMemory, onDisk int64) {
	const entryOverhead, objectOverhead, sliceOverhead, recordOverhead = 256, 192, 112, 64
	inMemory, onDisk = int64(entryOverhead+len(e.name)), int64(2*(recordOverhead+len(e.name)))
	for _, o := range e.objects {
		record := int64(len(o.variant) + len(o.meta))
		if len(o.slices) == 1 {
			inline := o.slices[0].inline
			inMemory += int64(cap(o.slices[0].copied))
			record += int64(len(inline))
			if spare := int64(cap(inline) - len(inline)); o.slices[0].state == writing {
				record += spare
			} else {
				inMemory += spare
			}
		}
		inMemory += objectOverhead + record + sliceOverhead*int64(len(o.slices))
		onDisk += 2*record + o.fileBytes
	}
	return inMemory, onDisk
}

func (v *volume) find(name string, accept func(variant, meta string) bool) (found *Object) {
	// An index that cannot be read is a miss; upkeep reports it.
	_ = v.withEntry(ID(name), func(e *entry) {
		if _, resident := v.memory.Get(e.id); !resident && len(e.objects) > 0 {
			v.reweigh(e)
		}
		for _, o := range e.objects {
			if e.name == name && accept(o.variant, o.meta) {
				found = o.retain()
				break
			}
		}
	})
	return found
}

func (v *volume) create(name, variant, meta string, size int64) (created *Object, err error) {
	if v.disk == nil && size > maxInline || size > maxObjectSize {
		return nil, errNoRoom
	}
	if err := v.makeRoom(2*int64(len(name)+len(meta)), 1, nil, func() {}); err != nil {
		return nil, err
	}
	err = v.withEntry(ID(name), func(e *entry) {
		if v.backlogOver(maxBacklog) {
			v.behind = time.Now()
			return
		}
		kept := 0
		for _, o := range slices.Clone(e.objects) {
			if e.name != name || o.variant == variant || kept == maxVariants-1 {
				o.unlink()
			} else {
				kept++
			}
		}
		created = &Object{volume: v, entry: e, variant: variant, generation: rand.Uint64(), meta: meta, size: size}
		e.name, e.objects = name, slices.Insert(e.objects, 0, created.retain())
		v.changed(e)
	})
	if err == nil && created == nil {
		err = errNoRoom
	}
	return created, err
}

func (v *volume) empty(e *entry) {
	if len(e.objects) == 0 {
		return
	}
	for len(e.objects) > 0 {
		e.objects[0].unlink()
	}
	v.changed(e)
}

package cachestore

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
)

const pinsName = "pinned"

// pins keeps a second copy of each pinned record, in a file of its own. So a
// damaged index costs only what can be done without. The file is the pin, and
// has only the name while nothing is stored under that.
type pins struct {
	dir string

	mu  sync.Mutex
	ids map[uint64]bool
}

func (p *pins) load(dir string) {
	p.dir, p.ids = filepath.Join(dir, pinsName), map[uint64]bool{}
	files, _ := os.ReadDir(p.dir) // absent until something is pinned
	for _, file := range files {
		if id, err := strconv.ParseUint(file.Name(), 16, 64); err == nil && filepath.Base(p.path(id)) == file.Name() {
			p.ids[id] = true
		}
	}
}

func (p *pins) path(id uint64) string { return fmt.Sprintf("%s/%016x", p.dir, id) }

func (p *pins) has(id uint64) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.ids[id]
}

// follow must precede the index, or a crash would bring a deleted record back.
func (p *pins) follow(updates []update) (err error) {
	changed := false
	for _, u := range updates {
		pinned := u.account.pinned
		switch {
		case u.usageOnly || !pinned && !p.has(u.id):
			continue
		case pinned:
			err = p.write(u)
		default:
			if err = os.Remove(p.path(u.id)); errors.Is(err, fs.ErrNotExist) {
				err = nil
			}
		}
		if err != nil {
			return err
		}
		p.mu.Lock()
		p.ids[u.id], changed = true, true
		if !pinned {
			delete(p.ids, u.id)
		}
		p.mu.Unlock()
	}
	if changed {
		syncFile(p.dir)
	}
	return nil
}

func (p *pins) write(u update) error {
	if u.record == nil {
		u.record = appendChecksum(appendText(nil, u.name))
	}
	_ = os.Mkdir(p.dir, 0o700)
	next := filepath.Join(p.dir, "next")
	if err := os.WriteFile(next, u.record, 0o600); err != nil {
		return err
	}
	return os.Rename(next, p.path(u.id))
}

func (p *pins) list() []uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Collect(maps.Keys(p.ids))
}

// pinListings has only their names.
func (d *disk) pinListings() (all []Listing, _ error) {
	for _, id := range d.pins.list() {
		record, err := through(d.index.lookups, func(*progress) ([]byte, error) { return os.ReadFile(d.pins.path(id)) }, nil)
		if errors.Is(err, errStalled) {
			return all, err
		}
		all = append(all, Listing{id: id, Name: peekRecord(id, record).Name})
	}
	return all, nil
}

// keepsPin needs v.mu.
func (v *volume) keepsPin(e *entry) bool {
	return v.disk != nil && !e.unpinned && v.disk.pins.has(e.id)
}

// syncFile does what it can; a file that did not arrive fails its checksum.
func syncFile(path string) {
	if file, err := os.Open(path); err == nil {
		_ = file.Sync()
		_ = file.Close()
	}
}

func (d *disk) apply(updates []update) error {
	if err := d.pins.follow(updates); err != nil {
		return err
	}
	return d.index.apply(updates)
}

func (d *disk) get(id uint64) (storedEntry, error) {
	return through(d.index.lookups, func(*progress) (storedEntry, error) { return d.read(id) }, nil)
}

// read falls back on the second copy, and then reports the first as damaged.
func (d *disk) read(id uint64) (storedEntry, error) {
	stored, err := d.index.get(id)
	if !d.pins.has(id) {
		return stored, err
	}
	if len(stored.objects) == 0 && (err == nil || errors.Is(err, errBadRecord)) {
		record, _ := os.ReadFile(d.pins.path(id))
		if stored, _ = decodeRecord(record); len(stored.objects) > 0 {
			err = errBadRecord
		}
	}
	stored.account.pinned = true
	return stored, err
}

// restorePins loads every pinned entry, which mends those that the index lost.
func (v *volume) restorePins() {
	for _, id := range v.disk.pins.list() {
		_ = v.inBackground(id, func(*entry) {}) // upkeep reports a damaged index
	}
}

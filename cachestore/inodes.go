package cachestore

import (
	"fmt"
	"os"
	"syscall"
	"time"
)

const (
	// maxInodeRounds bounds the evictions for one file, in case something else
	// takes the inodes as they come free.
	maxInodeRounds = 8
	// maxInodeCandidates bounds the records that one round reads.
	maxInodeCandidates = 256
)

// outOfInodes is never true on FAT or btrfs, which have no fixed number.
func (d *disk) outOfInodes() bool {
	var stat syscall.Statfs_t
	return syscall.Statfs(d.dir, &stat) == nil && stat.Files > 0 && stat.Ffree == 0
}

// withInodes calls create, and evicts for as long as that fails for lack of inodes.
func (v *volume) withInodes(create func() error) error {
	err := create()
	for round := 0; err != nil && v.disk.outOfInodes(); round++ {
		if round == maxInodeRounds || !v.freeInodes() {
			return fmt.Errorf("the file system of %s has run out of inodes: %w", v.dir, syscall.ENOSPC)
		}
		err = create()
	}
	return err
}

// freeInodes evicts the first victim that has files, and reports whether there
// was one. The files are deleted here, since the caller may be the scribe.
func (v *volume) freeInodes() bool {
	var files []sliceFile
	for _, id := range v.inodeCandidates() {
		err := v.withEntry(id, func(e *entry) {
			if !v.mayEvict(e) || e.spools > 0 {
				return
			}
			for _, o := range e.objects {
				files = append(files, o.files()...)
			}
			if len(files) > 0 {
				v.evict(e)
				v.shortOfInodes = time.Now()
			}
		})
		if err != nil || len(files) > 0 {
			break
		}
	}
	for _, file := range files {
		_ = os.Remove(v.disk.path(file))
	}
	for _, file := range files {
		_ = syscall.Rmdir(v.disk.folderOf(file)) // if it is empty now
	}
	return len(files) > 0
}

// inodeCandidates returns the next victims that are large enough to have files.
func (v *volume) inodeCandidates() (ids []uint64) {
	least := int64(maxInline)
	if !v.disk.index.takesInline(least) {
		least = blockSize
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	for id := range v.ledger.evictable.Victims() {
		if usage, _ := v.ledger.evictable.Usage(id); usage.Size > least {
			ids = append(ids, id)
		}
		if len(ids) == maxInodeCandidates {
			break
		}
	}
	return ids
}

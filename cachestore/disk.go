package cachestore

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"syscall"
)

const (
	indexName  = "index.db"
	bodiesName = "bodies"
	// maxReserve is left free so that the index can always record deletions.
	maxReserve = 32 << 20
)

// A disk is an open cache folder. Nothing in the folder is touched but the
// index, the slice files and the pins.
type disk struct {
	dir        string
	index      *index
	identity   fs.FileInfo // of the index file
	reserve    int64
	pins       pins
	reads      *gate // of slice files
	freshReads *gate // of those that have just been written
}

func openDisk(dir string) (*disk, error) {
	if err := os.MkdirAll(filepath.Join(dir, bodiesName), 0o700); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, indexName)
	index, err := openIndex(path)
	if err != nil {
		return nil, err
	}
	d := &disk{dir: dir, index: index, reads: newGate(), freshReads: newGate()}
	d.pins.load(dir)
	var stat syscall.Statfs_t
	d.identity, err = os.Stat(path)
	if err = errors.Join(err, syscall.Statfs(dir, &stat)); err != nil {
		return nil, errors.Join(err, index.close())
	}
	d.reserve = min(maxReserve, blockBytes(&stat, stat.Blocks)/16)
	return d, nil
}

func blockBytes(stat *syscall.Statfs_t, blocks uint64) int64 {
	return int64(blocks * uint64(stat.Bsize))
}

func discardIndex(dir string) error {
	if err := os.Remove(filepath.Join(dir, indexName)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// check fails once the index is damaged, or no longer the file at its path:
// the stick was pulled, the folder deleted, or something mounted over it.
func (d *disk) check() error {
	now, err := os.Stat(filepath.Join(d.dir, indexName))
	switch {
	case err != nil:
		return fmt.Errorf("the cache folder has gone: %w", err)
	case !os.SameFile(now, d.identity):
		return fmt.Errorf("the cache folder %s was replaced", d.dir)
	}
	return d.index.failure()
}

// spareBytes is the free space beyond the reserve, and may be negative.
func (d *disk) spareBytes() (int64, error) {
	var stat syscall.Statfs_t
	if err := syscall.Statfs(d.dir, &stat); err != nil {
		return 0, fmt.Errorf("measure %s: %w", d.dir, err)
	}
	return blockBytes(&stat, stat.Bavail) - d.reserve, nil
}

// probe tells whether a slice could be written now.
func (d *disk) probe() error {
	file, err := d.createFile(sliceFile{})
	if err != nil {
		return err
	}
	if _, err = file.Write(make([]byte, blockSize)); err != nil {
		err = fmt.Errorf("%s: %w", d.dir, errors.Unwrap(err))
	}
	return errors.Join(err, file.Close(), os.Remove(file.Name()))
}

// A sliceFile names the file of one slice. Small files suit FAT, which has
// neither holes nor files above 4 GiB.
type sliceFile struct {
	id, generation uint64
	number         uint32
}

const sliceFileFormat = "%016x-%016x-%x"

func (f sliceFile) name() string { return fmt.Sprintf(sliceFileFormat, f.id, f.generation, f.number) }

func (o *Object) file(s *slice) sliceFile { return sliceFile{o.entry.id, o.generation, s.number} }

func (d *disk) folder(n uint8) string { return fmt.Sprintf("%s/%s/%02x", d.dir, bodiesName, n) }

// folderOf spreads the slices of one body over the folders, in runs of 256.
func (d *disk) folderOf(f sliceFile) string { return d.folder(uint8(f.id>>56) + uint8(f.number>>8)) }

func (d *disk) path(f sliceFile) string { return d.folderOf(f) + "/" + f.name() }

func (d *disk) createFile(f sliceFile) (*os.File, error) {
	const flags = os.O_WRONLY | os.O_CREATE | os.O_TRUNC
	path := d.path(f)
	file, err := os.OpenFile(path, flags, 0o600)
	if errors.Is(err, fs.ErrNotExist) {
		// Not MkdirAll: a cache folder that has gone must be noticed, not
		// made again on whatever lies beneath the mount point.
		_ = os.Mkdir(filepath.Join(d.dir, bodiesName), 0o700)
		_ = os.Mkdir(filepath.Dir(path), 0o700)
		file, err = os.OpenFile(path, flags, 0o600)
	}
	return file, err
}

// files yields every slice file, reading a few names at a time.
func (d *disk) files() iter.Seq[sliceFile] {
	return func(yield func(sliceFile) bool) {
		for n := range 256 {
			if !yieldFiles(d.folder(uint8(n)), yield) {
				return
			}
		}
	}
}

func yieldFiles(path string, yield func(sliceFile) bool) bool {
	folder, err := os.Open(path)
	if err != nil {
		return true
	}
	defer folder.Close()
	for {
		names, err := folder.Readdirnames(256)
		for _, name := range names {
			var f sliceFile
			_, bad := fmt.Sscanf(name, sliceFileFormat, &f.id, &f.generation, &f.number)
			if bad == nil && f.name() == name && !yield(f) {
				return false
			}
		}
		if err != nil {
			return true
		}
	}
}

// files needs v.mu.
func (o *Object) files() (files []sliceFile) {
	for _, s := range o.slices {
		if s.charged > 0 {
			files = append(files, o.file(s))
		}
	}
	return files
}

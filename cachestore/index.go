package cachestore

import (
	"errors"
	"fmt"
	"io/fs"
	"math/bits"
	"os"
	"runtime/debug"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// formatVersion covers the buckets, the records and the names of slice files.
// docs/store.md describes them; a change needs a migration.
const formatVersion = 1

// bbolt cannot map more than 1 GiB on MIPS.
const (
	// crowdedIndex is the size beyond which only tiny bodies are put in it.
	crowdedIndex = 256 << 20
	// fullIndex is the size beyond which names are evicted, if addresses have 32 bits.
	fullIndex = 768 << 20 << (bits.UintSize - 32)
)

var (
	formatBucket = []byte("format")
	versionKey   = []byte("version")
	recordBucket = []byte("records")
	usageBucket  = []byte("usage")

	errDamaged = errors.New("the index is damaged")
)

// An index is the bbolt file. bbolt panics or faults on a damaged page; every
// method turns that into errDamaged.
type index struct {
	db       *bolt.DB
	file     *os.File // bbolt's own
	pageSize int
	used     atomic.Int64
	broken   atomic.Pointer[error]
	rowless  rowless
	headRead atomic.Int64 // when prefetchHead last did, since processStart
	lookups  *gate
}

func openIndex(path string) (*index, error) {
	x := &index{lookups: newGate()}
	err := x.guard(func() (err error) {
		x.db, err = bolt.Open(path, 0o600, &bolt.Options{
			Timeout:      100 * time.Millisecond,
			FreelistType: bolt.FreelistMapType,
			OpenFile: func(name string, flag int, mode fs.FileMode) (_ *os.File, err error) {
				x.file, err = os.OpenFile(name, flag, mode)
				return x.file, err
			},
		})
		return err
	})
	if err != nil {
		_ = x.file.Close() // only still open after a panic
		return nil, explainOpenError(path, err)
	}
	x.pageSize = x.db.Info().PageSize
	if err := x.checkFormat(); err != nil {
		return nil, errors.Join(err, x.close())
	}
	if info, err := x.file.Stat(); err == nil && info.Size() < x.used.Load() {
		return nil, errors.Join(fmt.Errorf("%w: it has been cut short", errDamaged), x.close())
	}
	if err := x.findRowless(); err != nil {
		return nil, errors.Join(err, x.close())
	}
	return x, nil
}

func explainOpenError(path string, err error) error {
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("%s is in use by another process", path)
	case errors.Is(err, syscall.EINVAL), errors.Is(err, syscall.ENODEV):
		return fmt.Errorf("%s cannot be mapped into memory, as on JFFS2; use another file system: %w", path, err)
	case errors.Is(err, bolterrors.ErrInvalid):
		return fmt.Errorf("%w, or comes from a processor of the other byte order: %w", errDamaged, err)
	case errors.Is(err, bolterrors.ErrChecksum), errors.Is(err, bolterrors.ErrVersionMismatch),
		strings.Contains(err.Error(), "file size too small"):
		return fmt.Errorf("%w: %w", errDamaged, err)
	}
	return err
}

func (x *index) checkFormat() error {
	var version string
	blank := false
	err := x.view(func(tx *bolt.Tx) {
		x.used.Store(tx.Size())
		if first, _ := tx.Cursor().First(); first == nil {
			blank = true
		} else {
			version = string(tx.Bucket(formatBucket).Get(versionKey))
		}
	})
	if err != nil {
		return err
	}
	if blank {
		return x.update(func(tx *bolt.Tx) error {
			for _, name := range [][]byte{formatBucket, recordBucket, usageBucket} {
				if _, err := tx.CreateBucket(name); err != nil {
					return err
				}
			}
			return tx.Bucket(formatBucket).Put(versionKey, []byte(strconv.Itoa(formatVersion)))
		})
	}
	switch n, _ := strconv.Atoi(version); {
	case n > formatVersion:
		return fmt.Errorf("%s has format %d and this meshcache knows %d; upgrade it or choose another cache_dir",
			x.db.Path(), n, formatVersion)
	case n != formatVersion:
		return fmt.Errorf("%w: its format is %q", errDamaged, version)
	}
	return nil
}

func (x *index) failure() error {
	if err := x.broken.Load(); err != nil {
		return *err
	}
	return nil
}

func (x *index) guard(call func() error) (err error) {
	if err := x.failure(); err != nil {
		return err
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			failure := fmt.Errorf("%w: %v", errDamaged, cause)
			x.broken.Store(&failure)
			err = failure
		}
	}()
	return call()
}

func (x *index) view(read func(*bolt.Tx)) error {
	x.prefetchHead()
	return x.guard(func() error {
		return x.db.View(func(tx *bolt.Tx) error {
			read(tx)
			return nil
		})
	})
}

func (x *index) update(write func(*bolt.Tx) error) error {
	x.prefetchHead()
	return x.guard(func() error {
		return x.db.Update(func(tx *bolt.Tx) error {
			x.used.Store(tx.Size() - int64(x.db.Stats().FreeAlloc))
			x.db.AllocSize = int(min(max(tx.Size()/16, 1<<20), 4<<20)) // each growth costs a sync
			x.trimMapping(tx)
			err := write(tx)
			if errors.Is(err, bolterrors.ErrIncompatibleValue) { // a row's flag has flipped
				return fmt.Errorf("%w: %w", errDamaged, err)
			}
			return err
		})
	})
}

func (x *index) close() error {
	closed := make(chan error, 1)
	go func() { closed <- new(index).guard(x.db.Close) }()
	select {
	case err := <-closed:
		return err
	case <-time.After(time.Second): // a panic inside bbolt can leave its locks held
		return errors.New("the index did not close")
	}
}

// takesInline reports whether a body of that size belongs in the index.
func (x *index) takesInline(size int64) bool {
	return x.used.Load() <= crowdedIndex || size != UnknownSize && size <= maxTiny
}

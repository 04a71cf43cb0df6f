package cachestore

import (
	"math/bits"
	"slices"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

// Each page that bbolt touches makes the kernel map the 64 KiB around it, and
// so the whole index would soon count as the agent's memory. The mapping is
// given back often, and a transaction touches only so many pages. The pages
// themselves stay in the kernel's cache.
const (
	smallIndex        = 4 << 20
	pagesPerCommit    = 96
	bytesPerCommit    = 768 << 10 // bbolt holds them on the heap, several times over
	rowsPerPage       = 64        // of the usage bucket
	fewestRowsPerPage = 8         // bbolt merges a page that is under a quarter full
)

// trimMapping needs a transaction, which keeps the mapping in its place.
func (x *index) trimMapping(tx *bolt.Tx) {
	if tx.Size() > smallIndex {
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, x.db.Info().Data, uintptr(tx.Size()), unix.MADV_DONTNEED)
	}
}

// batches sorts updates, and splits them into transactions, given the rows that
// the index has. IDs are evenly spread, so their top bits tell their page.
func batches(updates []update, rows int) (all [][]update) {
	slices.SortFunc(updates, byID)
	shift, start, pages, bytes := 64-bits.Len(uint(rows/rowsPerPage)), 0, 0, int64(0)
	for i, u := range updates {
		if !u.recordOnly && (i == start || u.id>>shift != updates[i-1].id>>shift || updates[i-1].recordOnly) {
			pages++
		}
		if !u.usageOnly {
			if bytes += recordWeight + u.weight; !u.recordOnly {
				pages++ // of the former record
			}
		}
		if pages >= pagesPerCommit || bytes >= bytesPerCommit || i == len(updates)-1 {
			all, start, pages, bytes = append(all, updates[start:i+1]), i+1, 0, 0
		}
	}
	return all
}

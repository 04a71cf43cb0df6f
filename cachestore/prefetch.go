package cachestore

import (
	"encoding/binary"
	"os"
	"sync"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
)

// Commits and scans go through bbolt's mapping. A page fault cannot be left
// behind as a system call can: it keeps its processor, and the garbage collector
// then stops every goroutine to wait for it. So the pages that bbolt is about to
// touch are first brought into the page cache by system calls.

// cachedFor is how long what was read is taken to stay in the page cache.
const cachedFor = time.Second

var nullDevice = sync.OnceValues(func() (int, error) { return syscall.Open(os.DevNull, syscall.O_WRONLY|syscall.O_CLOEXEC, 0) })

// pageIn reports whether it has read part of a file into the page cache. It
// copies nothing.
func pageIn(file *os.File, from, to int64) bool {
	null, err := nullDevice()
	for err == nil && from < to {
		if n, _ := syscall.Sendfile(null, int(file.Fd()), &from, int(min(to-from, 1<<30))); n <= 0 {
			return false
		}
	}
	return err == nil
}

// prefetchHead is for what every transaction touches: the two meta pages, and
// the root bucket and free list that they name.
func (x *index) prefetchHead() {
	const rootAt, freelistAt = 32, 48
	now := time.Since(processStart)
	if last := time.Duration(x.headRead.Load()); last != 0 && now-last < cachedFor {
		return
	}
	var meta [freelistAt + 8]byte
	size := int64(x.pageSize)
	for page := range int64(2) {
		if _, err := x.file.ReadAt(meta[:], page*size); err != nil {
			return // bbolt will meet the same fault
		}
		for _, at := range []int{rootAt, freelistAt} {
			_, _ = x.file.ReadAt(make([]byte, 1), int64(binary.NativeEndian.Uint64(meta[at:]))*size)
		}
	}
	x.headRead.Store(int64(now))
}

// A prefetcher is only good within a transaction. It ignores damage, which is
// for bbolt to find.
type prefetcher struct {
	file     *os.File
	pages    *pageReader
	branches map[uint64][]byte // every page that was read; nil for a leaf
}

func (x *index) newPrefetcher(tx *bolt.Tx) prefetcher {
	return prefetcher{x.file, newPageReader(x.file, tx.Size(), x.pageSize), map[uint64][]byte{}}
}

func (p prefetcher) close() { _ = p.pages.close() }

// around reads the pages on the way to a key, and those on either side of each:
// a cursor moves on to them, and a page that shrinks is merged with them.
func (p prefetcher) around(bucket *bolt.Bucket, key []byte) {
	var left, right uint64
	middle := uint64(bucket.Root())
	for range maxTreeDepth {
		if before := p.visit(left); before > 0 {
			left = p.pages.child(before - 1)
		}
		if p.visit(right) > 0 {
			right = p.pages.child(0)
		}
		count := p.visit(middle)
		if count == 0 {
			return
		}
		i := p.pages.searchBranch(count, key)
		middle = p.pages.child(i)
		if i > 0 {
			left = p.pages.child(i - 1)
		}
		if i < count-1 {
			right = p.pages.child(i + 1)
		}
	}
}

// visit reads a page once, with its overflow. If it is a branch, it becomes the
// reader's current page, and the result is its number of children.
func (p prefetcher) visit(number uint64) (children int) {
	r := p.pages
	branch, seen := p.branches[number]
	switch {
	case number == 0 || seen && branch == nil:
		return 0
	case seen:
		r.start, r.page = int64(number)*int64(r.pageSize), append(r.page[:0], branch...)
		return r.count()
	}
	p.branches[number] = nil
	if !r.turnTo(number) {
		return 0
	}
	if overflow := int64(binary.NativeEndian.Uint32(r.page[12:])); overflow > 0 {
		pageIn(p.file, r.start+int64(r.pageSize), min(r.start+(overflow+1)*int64(r.pageSize), r.size))
	}
	if r.kind() != branchPage {
		return 0
	}
	p.branches[number] = append([]byte(nil), r.page...)
	return r.count()
}

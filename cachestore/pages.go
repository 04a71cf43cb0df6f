package cachestore

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"sort"
	"sync"
)

// Lookups read bbolt's pages with pread, and leave its mapping alone. A page
// fault blocks a thread without telling Go's scheduler, so on a single core
// every visitor would wait for the USB stick. It would also map 64 KiB, which
// costs several times the read, and as much again to give back.
//
// A page starts with its number (8 bytes), kind (2), count of elements (2) and
// count of overflow pages (4), in the machine's byte order. Its elements follow.
const (
	pageHeaderSize, elementSize = 16, 16
	branchPage, leafPage        = 1, 2
	maxTreeDepth                = 32
)

// A pageReader is only good within a transaction, which keeps pages from reuse.
type pageReader struct {
	file     io.ReaderAt
	size     int64 // of the file, as the transaction knows it
	pageSize int
	start    int64  // of the current page
	page     []byte // its first pageSize bytes
	overflow []byte // what was last read beyond those
	err      error
}

var pageReaders = sync.Pool{New: func() any { return new(pageReader) }}

func newPageReader(file io.ReaderAt, size int64, pageSize int) *pageReader {
	r := pageReaders.Get().(*pageReader)
	r.file, r.size, r.pageSize, r.err = file, size, pageSize, nil
	return r
}

// close returns the first fault that was met.
func (r *pageReader) close() error {
	err := r.err
	r.file = nil
	pageReaders.Put(r)
	return err
}

// find returns the value of key in the tree at a page, or nil. The value lasts
// until the next call.
func (r *pageReader) find(root uint64, key []byte) []byte {
	for depth, number := 0, root; r.err == nil; depth++ {
		switch {
		case !r.turnTo(number):
		case r.kind() == leafPage:
			return r.findInLeaf(r.count(), key)
		case r.kind() == branchPage && r.count() > 0 && depth < maxTreeDepth:
			number = r.child(r.searchBranch(r.count(), key))
		default:
			r.fail()
		}
	}
	return nil
}

// turnTo makes a page the current one, and reports whether its header is sound.
func (r *pageReader) turnTo(number uint64) bool {
	r.start = int64(number) * int64(r.pageSize)
	r.page = r.read(r.page, 0, int64(r.pageSize))
	if r.err == nil && (binary.NativeEndian.Uint64(r.page) != number || elementAt(r.count()) > r.pageSize) {
		r.fail()
	}
	return r.err == nil
}

func (r *pageReader) kind() uint16 { return binary.NativeEndian.Uint16(r.page[8:]) }
func (r *pageReader) count() int   { return int(binary.NativeEndian.Uint16(r.page[10:])) }

// A branch's element is its key's distance and length (4 each), and a page (8).
func (r *pageReader) searchBranch(count int, key []byte) (element int) {
	after := sort.Search(count, func(i int) bool { return bytes.Compare(r.bytes(i, r.field(i, 0), r.field(i, 1)), key) > 0 })
	return max(after-1, 0)
}

func (r *pageReader) child(element int) uint64 {
	return binary.NativeEndian.Uint64(r.page[elementAt(element)+8:])
}

// A leaf's element is flags, its key's distance, and the lengths of key and
// value (4 each). The value follows the key.
func (r *pageReader) findInLeaf(count int, key []byte) []byte {
	for low, high := 0, count; low < high; {
		i := (low + high) / 2
		switch distance, length := r.field(i, 1), r.field(i, 2); bytes.Compare(r.bytes(i, distance, length), key) {
		case 0:
			return r.bytes(i, distance+length, r.field(i, 3))
		case -1:
			low = i + 1
		default:
			high = i
		}
	}
	return nil
}

func elementAt(i int) int { return pageHeaderSize + i*elementSize }

func (r *pageReader) field(element, n int) int64 {
	return int64(binary.NativeEndian.Uint32(r.page[elementAt(element)+4*n:]))
}

// bytes returns what lies at a distance from an element.
func (r *pageReader) bytes(element int, distance, length int64) []byte {
	from := int64(elementAt(element)) + distance
	if from+length <= int64(len(r.page)) {
		return r.page[from : from+length]
	}
	if length > maxRecordSize {
		return nil // which loses one record, and not the index
	}
	r.overflow = r.read(r.overflow, from, length)
	return r.overflow
}

func (r *pageReader) read(buffer []byte, from, length int64) []byte {
	if r.start < 0 || r.start > r.size-from-length {
		r.fail()
	}
	if r.err != nil {
		return buffer[:0]
	}
	if int64(cap(buffer)) < length {
		buffer = make([]byte, length)
	}
	if _, err := r.file.ReadAt(buffer[:length], r.start+from); err != nil {
		r.err = fmt.Errorf("%w: %w", errDamaged, err)
	}
	return buffer[:length]
}

func (r *pageReader) fail() {
	if r.err == nil {
		r.err = fmt.Errorf("%w: the page at %d makes no sense", errDamaged, r.start)
	}
}

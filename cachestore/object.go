package cachestore

import (
	"cmp"
	"slices"
	"time"

	"meshcache/counters"
)

// maxObjectSize keeps slice numbers within 32 bits.
const maxObjectSize = 1 << 50

// An Object is one version of one body, of which any slices may be present.
// Its bytes never change: a new version is a new Object. While anybody holds
// an Object, Find returns that same pointer for it.
type Object struct {
	volume     *volume
	entry      *entry
	variant    string
	generation uint64 // names its files
	passing    bool

	// Guarded by volume.mu.
	meta      string
	size      int64
	slices    []*slice // by ascending number
	fileBytes int64    // the disk space set aside for them
	refs      int
	removed   bool
	written   time.Duration // since processStart, of its latest slice, if all are new
	writeErr  error         // while it has slices whose files failed
}

type slice struct {
	number  uint32
	sum     uint32 // valid when done
	length  int32  // readable so far
	charged int32  // its part of fileBytes; zero for an inline slice
	state   sliceState
	inline  []byte // the bytes, if they live in the index rather than a file
	copied  []byte // of a small body in a file, while its entry is in memory
	spool   *spool // until all of it is in its file
	checked check
}

type sliceState uint8

const (
	writing sliceState = iota
	done
	dropped
)

func sliceNumber(offset int64) uint32 { return uint32(offset / SliceSize) }
func (s *slice) start() int64         { return int64(s.number) * SliceSize }

func (o *Object) search(number uint32) (int, bool) {
	return slices.BinarySearchFunc(o.slices, number, func(s *slice, n uint32) int { return cmp.Compare(s.number, n) })
}

func (o *Object) retain() *Object {
	o.refs++
	o.entry.refs++
	return o
}

// Retain adds a hold that needs a Release of its own.
func (o *Object) Retain() {
	o.volume.mu.Lock()
	defer o.volume.mu.Unlock()
	o.retain()
}

// Release gives up a hold. An object that is left with nothing worth keeping,
// or with its size still unknown, goes with its last hold.
func (o *Object) Release() {
	v := o.volume
	v.mu.Lock()
	defer v.mu.Unlock()
	o.refs--
	switch {
	case o.refs > 0:
	case o.removed:
		delete(v.lingering, o.generation)
		v.lingeringBytes -= o.fileBytes
		o.discardAll()
	default:
		o.tidy()
	}
	o.entry.refs--
	v.retire(o.entry)
}

// tidy is for an object that is in the store, and that nobody holds. It needs v.mu.
func (o *Object) tidy() {
	o.dropFailed()
	if !o.has(func(s *slice) bool { return s.state == done }) {
		o.unlink()
		o.volume.changed(o.entry)
	}
}

// has reports whether the body's size is known, and it is empty or has such a slice.
func (o *Object) has(such func(*slice) bool) bool {
	return o.size == 0 || o.size > 0 && slices.ContainsFunc(o.slices, such)
}

// recordable reports whether the index may name a slice.
func (s *slice) recordable() bool { return s.state == done && s.spool == nil }

// unlink takes o out of its entry, and has its files deleted unless they are in use.
func (o *Object) unlink() {
	o.removed, o.entry.revoked = true, true
	o.entry.objects = slices.DeleteFunc(o.entry.objects, func(other *Object) bool { return other == o })
	if o.refs > 0 {
		o.volume.lingering[o.generation] = struct{}{}
		o.volume.lingeringBytes += o.fileBytes
	} else {
		o.discardAll()
	}
}

func (o *Object) discardAll() {
	for _, s := range o.slices {
		o.discard(s)
	}
}

// discard has the scribe undo whatever it has done for a slice. It needs v.mu.
func (o *Object) discard(s *slice) {
	s.state = dropped
	if s.spool != nil {
		s.spool.enqueue()
	}
	if s.charged > 0 {
		o.volume.enqueue(chore{file: o.file(s), bytes: s.charged})
	}
}

// charge changes the disk space set aside for o. It needs v.mu.
func (o *Object) charge(bytes int64) {
	o.fileBytes += bytes
	if o.removed {
		o.volume.lingeringBytes += bytes
	} else {
		o.volume.reweigh(o.entry)
	}
}

// Remove takes this object out of the store. Its holders may finish.
func (o *Object) Remove() {
	o.volume.mu.Lock()
	defer o.volume.mu.Unlock()
	if !o.removed {
		o.unlink()
		o.volume.changed(o.entry)
	}
}

// Removed reports whether the object has left the store.
func (o *Object) Removed() bool {
	o.volume.mu.Lock()
	defer o.volume.mu.Unlock()
	return o.removed
}

// SetMeta replaces the caller's description of the object.
func (o *Object) SetMeta(meta string) {
	o.volume.mu.Lock()
	defer o.volume.mu.Unlock()
	o.meta = meta
	if !o.removed {
		o.volume.changed(o.entry)
	}
}

// Size returns the length of the whole body, or [UnknownSize].
func (o *Object) Size() int64 {
	o.volume.mu.Lock()
	defer o.volume.mu.Unlock()
	return o.size
}

// Count records a request. Nothing is written until the next batch.
func (o *Object) Count(by counters.Requester) {
	o.count(func(r *counters.Ranking) { r.Count(o.entry.id, by) })
}

// CountVisitor is Count for a local visitor who is known by a salted hash.
func (o *Object) CountVisitor(visitor uint64) {
	o.count(func(r *counters.Ranking) { r.CountVisitor(o.entry.id, visitor) })
}

func (o *Object) count(in func(*counters.Ranking)) {
	v := o.volume
	v.mu.Lock()
	defer v.mu.Unlock()
	in(v.ledger.rankingOf(o.entry.id))
	if v.disk != nil && len(v.counted) < 2*counterBacklog {
		v.counted[o.entry.id] = struct{}{}
	}
}

// Usage returns the counters of the object's name.
func (o *Object) Usage() counters.Usage {
	o.volume.mu.Lock()
	defer o.volume.mu.Unlock()
	a, _ := o.volume.ledger.account(o.entry.id)
	return a.Usage
}

// Gap returns the first run of bytes in [from, to) that cannot be read now. It
// is empty if there is none.
func (o *Object) Gap(from, to int64) (start, end int64) {
	o.volume.mu.Lock()
	defer o.volume.mu.Unlock()
	i, _ := o.search(sliceNumber(from))
	stalled := o.readsStalled()
	for _, s := range o.slices[i:] {
		switch {
		case from >= to:
			return to, to
		case stalled && s.needsFile():
		case s.start() <= from:
			from = max(from, s.start()+int64(s.length))
		case s.state == done:
			return from, min(s.start(), to)
		}
	}
	return min(from, to), to
}

// needsFile reports whether reading all of a slice takes the disk.
func (s *slice) needsFile() bool {
	return s.charged > 0 && s.copied == nil && (s.spool == nil || s.spool.written > 0)
}

// dropSlice forgets a slice that is damaged or was never finished. It needs v.mu.
func (o *Object) dropSlice(s *slice) {
	if s.state == dropped {
		return
	}
	o.discard(s)
	o.slices = slices.DeleteFunc(o.slices, func(other *slice) bool { return other == s })
	o.charge(-int64(s.charged))
	if !o.removed {
		o.volume.changed(o.entry)
	}
}

// dropFailed forgets the slices whose files could not be written. It needs v.mu.
func (o *Object) dropFailed() {
	if o.writeErr == nil {
		return
	}
	o.writeErr = nil
	for _, s := range slices.Clone(o.slices) {
		if s.spool != nil && s.spool.failed {
			o.dropSlice(s)
		}
	}
}

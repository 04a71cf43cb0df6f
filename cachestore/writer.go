package cachestore

import (
	"cmp"
	"errors"
	"hash/crc32"
	"slices"
	"time"
)

const (
	// maxInline is the largest body kept in the index and in memory. bbolt
	// writes larger values several times over.
	maxInline = 32 << 10
	// maxTiny is a body that adds little to its record.
	maxTiny = 512
	// blockSize is what a file's length is rounded up to in the accounts.
	blockSize = 4 << 10
	// oversizeShare is the part of the disk that one body may take if it will
	// not fit whole, or might not. Streaming it must not empty the cache.
	oversizeShare = 4
)

var (
	castagnoli  = crc32.MakeTable(crc32.Castagnoli)
	errPastSize = errors.New("write past the size of the object")
	errDropped  = errors.New("the slice was lost while it was written")
)

// A Writer adds consecutive bytes to an object; they can be read at once. It
// skips slices that are present or that another Writer has begun. It fails
// rather than hold its caller to the pace of a slow disk; but see
// [Writer.WaitWhile]. After an error only Close may be called. It is not safe
// for concurrent use.
type Writer struct {
	object *Object
	offset int64
	slice  *slice // being written; nil between slices and while skipping
	sum    uint32
	wanted *func() bool // by pointer, so that Writers stay comparable
	failed bool         // it has reported a file that could not be written
}

// NewWriter starts at an offset that is a multiple of [SliceSize]. The caller
// must hold the object until it has closed the Writer.
func (o *Object) NewWriter(offset int64) *Writer { return &Writer{object: o, offset: offset} }

// WaitWhile is for warming, which would rather be slow than not store. For as
// long as wanted is true, the Writer waits for the disk, and the last write of a
// body returns only when all is in its files. A disk that is silent for a minute
// still fails it. wanted is asked often, without the store's lock; nil is never.
func (w *Writer) WaitWhile(wanted func() bool) { w.wanted = &wanted }

func (w *Writer) patient() func() bool {
	if w.wanted == nil {
		return nil
	}
	return *w.wanted
}

func (w *Writer) Write(p []byte) (written int, err error) {
	size := w.object.Size()
	if size != UnknownSize && w.offset+int64(len(p)) > size {
		return 0, errPastSize
	}
	for written < len(p) {
		if w.offset%SliceSize == 0 {
			if err := w.begin(size); err != nil {
				return written, err
			}
		}
		part := p[written:min(len(p), written+int(SliceSize-w.offset%SliceSize))]
		if err := w.append(part); err != nil {
			return written, err
		}
		written += len(part)
		w.offset += int64(len(part))
		if w.offset%SliceSize == 0 || w.offset == size {
			if err := w.seal(); err != nil {
				return written, err
			}
		}
	}
	if w.offset == size {
		err = w.awaitFiles()
	}
	return written, err
}

// Finish says that a body of unknown size ends here.
func (w *Writer) Finish() error {
	if err := cmp.Or(w.seal(), w.awaitFiles()); err != nil {
		return err
	}
	o := w.object
	o.volume.mu.Lock()
	defer o.volume.mu.Unlock()
	if o.size == UnknownSize {
		o.size = w.offset
		if !o.removed {
			o.volume.changed(o.entry)
		}
	}
	return nil
}

// Close drops the unfinished slice, if any.
func (w *Writer) Close() {
	o := w.object
	o.volume.mu.Lock()
	defer o.volume.mu.Unlock()
	if w.slice != nil {
		o.dropSlice(w.slice)
	}
	if w.failed {
		o.dropFailed()
	}
	w.slice, w.failed = nil, false
}

// begin claims the slice at w.offset, if it is free.
func (w *Writer) begin(size int64) error {
	o, v := w.object, w.object.volume
	if o.passing {
		return errNoRoom
	}
	s := &slice{number: sliceNumber(w.offset)}
	v.mu.Lock()
	i, taken := o.search(s.number)
	if !taken {
		if len(o.slices) == 0 || o.fresh() {
			o.written = time.Since(processStart)
		}
		o.slices = slices.Insert(o.slices, i, s)
	}
	unreadable := taken && o.readsStalled() && o.slices[i].needsFile()
	v.mu.Unlock()
	if unreadable {
		return errStalled
	} else if taken {
		return nil
	}
	w.slice, w.sum = s, 0
	if w.offset > 0 || size > maxInline || v.disk != nil && !v.disk.index.takesInline(size) {
		return w.moveToFile(size)
	}
	if size == UnknownSize {
		return nil
	}
	return v.makeRoom(2*size, 0, w.patient(), func() {
		s.inline = make([]byte, 0, size)
		if !o.removed {
			v.reweigh(o.entry)
		}
	})
}

// moveToFile gives the current slice a file, with what it has gathered so far.
func (w *Writer) moveToFile(size int64) error {
	o, v, s := w.object, w.object.volume, w.slice
	need := int64(SliceSize)
	if size != UnknownSize {
		need = min(need, roundToBlock(size-s.start()))
	}
	v.mu.Lock()
	oversize := size == UnknownSize || size > v.limit-v.lingeringBytes
	refused := v.disk == nil || v.closing.Load() || oversize && o.fileBytes+need > max(v.limit/oversizeShare, SliceSize)
	err := errNoRoom
	if !refused {
		err = w.awaitSpoolRoom(maxSpooledToBegin)
	}
	v.mu.Unlock()
	if err != nil {
		return err
	}
	return v.makeRoom(need, 0, w.patient(), func() {
		s.spool = &spool{object: o, slice: s}
		o.entry.spools++
		if len(s.inline) > 0 {
			s.spool.add(s.inline)
		}
		s.inline, s.charged = nil, int32(need)
		o.charge(need)
	})
}

func roundToBlock(n int64) int64 { return (n + blockSize - 1) / blockSize * blockSize }

// isPatient needs v.mu, and may let go of it.
func (w *Writer) isPatient() bool {
	v := w.object.volume
	return v.asks(w.patient()) && v.scribe.pulse.silence() < lostAfter
}

// awaitSpoolRoom needs v.mu, and lets go of it while it waits.
func (w *Writer) awaitSpoolRoom(limit int) error {
	v := w.object.volume
	step := func() { v.awaitStep(turn) }
	for v.scribe.spooled >= limit && w.object.writeErr == nil {
		if v.scribe.done == v.scribe.given {
			return errNoRoom // all of it is kept for the readers of files that failed
		}
		if !w.isPatient() {
			if err := v.spendAllowance(step); err != nil {
				return err
			}
		} else if v.scribe.spooled >= limit {
			step()
		}
	}
	return w.failure()
}

// awaitFiles lets a patient Writer learn whether its bytes were stored.
func (w *Writer) awaitFiles() error {
	if w.patient() == nil {
		return nil
	}
	v := w.object.volume
	v.mu.Lock()
	defer v.mu.Unlock()
	for given := v.scribe.given; w.isPatient() && v.scribe.done < given; {
		v.awaitStep(turn)
	}
	if v.scribe.pulse.silence() >= lostAfter {
		return errHung
	}
	return w.failure()
}

// failure needs v.mu.
func (w *Writer) failure() error {
	if err := w.object.writeErr; err != nil {
		w.failed = true
		return err
	}
	if w.slice != nil && w.slice.state == dropped {
		return errDropped
	}
	return nil
}

func (w *Writer) append(p []byte) error {
	s, v := w.slice, w.object.volume
	if s == nil {
		return nil
	}
	if s.charged == 0 && len(s.inline)+len(p) > maxInline {
		if err := w.moveToFile(UnknownSize); err != nil {
			return err
		}
	}
	w.sum = crc32.Update(w.sum, castagnoli, p)
	v.mu.Lock()
	defer v.mu.Unlock()
	if s.charged == 0 {
		s.inline = append(s.inline, p...)
	} else if err := w.awaitSpoolRoom(maxSpooled); err != nil {
		return err
	} else {
		s.spool.add(p)
	}
	s.length += int32(len(p))
	return nil
}

// seal finishes the current slice.
func (w *Writer) seal() error {
	o, v, s := w.object, w.object.volume, w.slice
	if s == nil {
		return nil
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if s.state == dropped {
		return errDropped
	}
	w.slice = nil
	s.state, s.sum = done, w.sum
	if s.spool != nil {
		actual := roundToBlock(int64(s.length))
		o.charge(actual - int64(s.charged))
		s.charged = int32(actual)
		s.spool.enqueue() // the record follows when the file is whole
	} else if !o.removed {
		v.dirtyBytes += int64(len(s.inline))
		o.entry.unsaved += int64(len(s.inline))
		v.changed(o.entry)
	}
	return nil
}

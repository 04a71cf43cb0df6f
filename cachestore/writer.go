package cachestore

import (
	"errors"
	"hash/crc32"
	"os"
	"slices"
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
)

// A Writer adds consecutive bytes to an object; they can be read at once. It
// skips slices that are present or that another Writer has begun. After an
// error only Close may be called. It is not safe for concurrent use.
type Writer struct {
	object *Object
	offset int64
	slice  *slice   // being written; nil between slices and while skipping
	file   *os.File // nil for an inline slice
	sum    uint32
}

// NewWriter starts at an offset that is a multiple of [SliceSize]. The caller
// must hold the object until it has closed the Writer.
func (o *Object) NewWriter(offset int64) *Writer { return &Writer{object: o, offset: offset} }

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
	return written, nil
}

// Finish says that a body of unknown size ends here.
func (w *Writer) Finish() error {
	if err := w.seal(); err != nil {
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
	if w.file != nil {
		_ = w.file.Close() // about to be deleted
	}
	if w.slice != nil {
		w.object.dropSlice(w.slice)
	}
	w.file, w.slice = nil, nil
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
		o.slices = slices.Insert(o.slices, i, s)
	}
	v.mu.Unlock()
	if taken {
		return nil
	}
	w.slice, w.sum = s, 0
	if w.offset > 0 || size > maxInline || v.disk != nil && !v.disk.index.takesInline(size) {
		return w.moveToFile(size)
	}
	if size == UnknownSize {
		return nil
	}
	return v.makeRoom(2*size, 0, func() {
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
	v.mu.Unlock()
	if refused {
		return errNoRoom
	}
	if err := v.makeRoom(need, 0, func() { o.charge(need) }); err != nil {
		return err
	}
	file, err := v.disk.createFile(o.file(s))
	if err != nil {
		v.mu.Lock()
		o.charge(-need)
		v.mu.Unlock()
		return v.writeFailed(err)
	}
	w.file = file
	_, err = file.Write(s.inline)

	v.mu.Lock()
	s.inline, s.charged = nil, int32(need)
	if !o.removed {
		v.reweigh(o.entry)
	}
	v.mu.Unlock()
	return v.writeFailed(err)
}

func roundToBlock(n int64) int64 { return (n + blockSize - 1) / blockSize * blockSize }

func (w *Writer) append(p []byte) error {
	s, v := w.slice, w.object.volume
	if s == nil {
		return nil
	}
	if w.file == nil && len(s.inline)+len(p) > maxInline {
		if err := w.moveToFile(UnknownSize); err != nil {
			return err
		}
	}
	if w.file != nil {
		if _, err := w.file.Write(p); err != nil {
			return v.writeFailed(err)
		}
	}
	w.sum = crc32.Update(w.sum, castagnoli, p)
	v.mu.Lock()
	defer v.mu.Unlock()
	if w.file == nil {
		s.inline = append(s.inline, p...)
	}
	s.length += int32(len(p))
	return nil
}

// seal finishes the current slice. Files are not synced: after a power cut the
// checksum tells which of them arrived.
func (w *Writer) seal() error {
	o, v, s := w.object, w.object.volume, w.slice
	if s == nil {
		return nil
	}
	if file := w.file; file != nil {
		w.file = nil
		if err := file.Close(); err != nil {
			return v.writeFailed(err)
		}
	}
	w.slice = nil
	v.mu.Lock()
	defer v.mu.Unlock()
	s.state, s.sum = done, w.sum
	if s.charged > 0 {
		actual := roundToBlock(int64(s.length))
		o.charge(actual - int64(s.charged))
		s.charged = int32(actual)
	}
	if !o.removed {
		v.dirtyBytes += int64(len(s.inline))
		o.entry.unsaved += int64(len(s.inline))
		v.changed(o.entry)
	}
	return nil
}

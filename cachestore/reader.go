package cachestore

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"sync"
	"syscall"
	"time"
)

// recheckAfter is how long a passed checksum is trusted for a file that looks
// untouched. By then it may have left the page cache and come back wrong.
const recheckAfter = 5 * time.Minute

// freshFor is how long what has been written is taken to be in the page cache.
const freshFor = time.Minute

// fresh needs v.mu, as do gate and readsStalled.
func (o *Object) fresh() bool { return o.written != 0 && time.Since(processStart)-o.written < freshFor }

// gate keeps a download's readers from being stalled by an old file on a hung disk.
// They may have no other source, and their bytes need only the page cache.
func (o *Object) gate() *gate {
	if o.fresh() {
		return o.volume.disk.freshReads
	}
	return o.volume.disk.reads
}

func (o *Object) readsStalled() bool { return o.volume.disk != nil && o.gate().stalled() }

// A check is when a slice's file last matched its checksum.
type check struct {
	at      time.Duration // since processStart; zero for never
	read    time.Duration // when it was last brought into the page cache
	changed int64         // the file's change time then
}

// A Piece is a run of checked bytes within one slice. It must be closed.
type Piece struct {
	inline []byte
	file   *os.File
	length int64
}

// Open returns the bytes from offset up to end, or as many of them as are in one
// place. It reports false if the byte at offset is absent. A slice that fails its
// check becomes absent, and all files are absent while the disk stalls.
func (o *Object) Open(offset, end int64) (Piece, bool) {
	v := o.volume
	v.mu.Lock()
	i, found := o.search(sliceNumber(offset))
	if !found {
		v.mu.Unlock()
		return Piece{}, false
	}
	s := o.slices[i]
	skip := offset - s.start()
	length := min(int64(s.length)-skip, end-offset)
	var inMemory []byte
	switch {
	case length <= 0 || s.state == dropped:
		v.mu.Unlock()
		return Piece{}, false
	case s.charged == 0:
		inMemory = s.inline[skip:]
	case s.copied != nil:
		inMemory = s.copied[skip:]
	case s.spool != nil && skip >= int64(s.spool.written):
		inMemory = s.spool.lend(skip)
	case s.spool != nil:
		length = min(length, int64(s.spool.written)-skip)
	}
	seen, small := *s, o.size != UnknownSize && o.size <= maxInline
	v.mu.Unlock()
	if inMemory != nil {
		length = min(length, int64(len(inMemory)))
		return Piece{inline: inMemory[:length], length: length}, true
	}
	return o.openOnDisk(s, seen, small, skip, length)
}

// openOnDisk is given a copy of the slice as it was under the lock.
func (o *Object) openOnDisk(s *slice, seen slice, small bool, skip, length int64) (Piece, bool) {
	v := o.volume
	v.mu.Lock()
	gate := o.gate()
	v.mu.Unlock()
	piece, err := through(gate, func(p *progress) (Piece, error) {
		if !small || !seen.recordable() {
			file, err := o.openFile(s, seen, skip, length, p)
			return Piece{file: file, length: length}, err
		}
		body, err := o.copyFile(s, seen)
		if err != nil {
			return Piece{}, err
		}
		return Piece{inline: body[skip : skip+length], length: length}, nil
	}, Piece.Close)
	if err == nil || errors.Is(err, errStalled) || isShortage(err) {
		return piece, err == nil
	}
	v.mu.Lock()
	damaged := s.recordable()
	o.dropSlice(s)
	v.mu.Unlock()
	if damaged {
		v.store.tally.damaged.Add(1)
		v.store.log.Warn("dropping a damaged slice", "error", err)
	}
	return Piece{}, false
}

// AwaitDisk is the last resort of a reader who can get a byte nowhere else. It
// reports whether that byte is stored, once a disk that stalled answers again.
func (o *Object) AwaitDisk(ctx context.Context, offset int64) bool {
	v := o.volume
	for began := time.Now(); ctx.Err() == nil && time.Since(began) < lostAfter; time.Sleep(turn) {
		v.mu.Lock()
		i, found := o.search(sliceNumber(offset))
		found = found && offset < o.slices[i].start()+int64(o.slices[i].length)
		stalled := o.readsStalled()
		v.mu.Unlock()
		if !found || !stalled {
			return found
		}
	}
	return false
}

// openFile leaves the bytes in the page cache, since sendfile cannot be left
// behind if it has to wait for them.
func (o *Object) openFile(s *slice, seen slice, skip, length int64, p *progress) (*os.File, error) {
	file, err := openForReading(o.volume.disk.path(o.file(s)))
	if err != nil {
		return nil, err
	}
	if seen.recordable() {
		err = o.verify(s, seen, file, p)
	} else { // unchecked, as this process has only just written it
		_, err = file.ReadAt(make([]byte, 1), skip+length-1)
	}
	if err == nil {
		_, err = file.Seek(skip, io.SeekStart)
	}
	if err != nil {
		_ = file.Close() // read only
		return nil, err
	}
	return file, nil
}

// openForReading saves the five system calls in which os.Open offers a file to
// the poller.
func openForReading(path string) (*os.File, error) {
	fd, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	for errors.Is(err, syscall.EINTR) { // as on FUSE
		fd, err = syscall.Open(path, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	}
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return os.NewFile(uintptr(fd), path), nil
}

// copyFile brings a small body into memory, where it would be if the index had
// not been crowded.
func (o *Object) copyFile(s *slice, seen slice) ([]byte, error) {
	v := o.volume
	path, body := v.disk.path(o.file(s)), make([]byte, seen.length)
	file, err := openForReading(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if _, err := io.ReadFull(file, body); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if crc32.Checksum(body, castagnoli) != seen.sum {
		return nil, fmt.Errorf("%s does not match its checksum", path)
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	s.copied = body
	if !o.removed && v.live[o.entry.id] == o.entry { // the reader may have left
		v.reweigh(o.entry)
	}
	return body, nil
}

// isShortage tells a fault of this process from a fault of the file.
func isShortage(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) || errors.Is(err, syscall.ENOMEM)
}

var checkBuffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

func (o *Object) verify(s *slice, seen slice, file *os.File, p *progress) error {
	var stat syscall.Stat_t
	if err := syscall.Fstat(int(file.Fd()), &stat); err != nil {
		return err
	}
	if stat.Size != int64(seen.length) {
		return fmt.Errorf("%s has %d bytes, expected %d", file.Name(), stat.Size, seen.length)
	}
	now, last := time.Since(processStart), seen.checked
	trusted := last.at != 0 && last.changed == stat.Ctim.Nano() && now-last.at < recheckAfter
	switch {
	case trusted && now-last.read < cachedFor:
		return nil
	case trusted && pageIn(file, 0, stat.Size):
		last.read = now
	default:
		if err := checkSum(file, seen, p); err != nil {
			return err
		}
		last = check{at: now, read: now, changed: stat.Ctim.Nano()}
	}
	o.volume.mu.Lock()
	defer o.volume.mu.Unlock()
	s.checked = last
	return nil
}

func checkSum(file *os.File, seen slice, p *progress) error {
	buffer := checkBuffers.Get().(*[32 << 10]byte)
	defer checkBuffers.Put(buffer)
	var sum uint32
	for rest := int(seen.length); rest > 0; rest -= len(buffer) {
		part := buffer[:min(rest, len(buffer))]
		if _, err := io.ReadFull(file, part); err != nil {
			return fmt.Errorf("%s: %w", file.Name(), err)
		}
		sum = crc32.Update(sum, castagnoli, part)
		p.note()
	}
	if sum != seen.sum {
		return fmt.Errorf("%s does not match its checksum", file.Name())
	}
	return nil
}

// WriteTo copies the piece, by sendfile if w allows it.
func (p Piece) WriteTo(w io.Writer) (int64, error) {
	if p.file == nil {
		n, err := w.Write(p.inline)
		return int64(n), err
	}
	n, err := io.CopyN(w, p.file, p.length)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

// Close frees the piece's file.
func (p Piece) Close() {
	if p.file != nil {
		_ = p.file.Close() // read only
	}
}

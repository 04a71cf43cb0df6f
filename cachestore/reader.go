package cachestore

import (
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

var processStart = time.Now()

// A check is when a slice's file last matched its checksum.
type check struct {
	at      time.Duration // since processStart; zero for never
	changed int64         // the file's change time then
}

// A Piece is a run of checked bytes within one slice. It must be closed.
type Piece struct {
	inline []byte
	file   *os.File
	length int64
}

// Open returns the bytes from offset up to end, or as many of them as one slice
// has. It reports false if the byte at offset is absent; a slice that fails its
// check becomes absent.
func (o *Object) Open(offset, end int64) (Piece, bool) {
	v := o.volume
	v.mu.Lock()
	i, found := o.search(sliceNumber(offset))
	if !found {
		v.mu.Unlock()
		return Piece{}, false
	}
	s := o.slices[i]
	seen, small := *s, o.size != UnknownSize && o.size <= maxInline
	v.mu.Unlock()

	skip := offset - seen.start()
	length := min(int64(seen.length)-skip, end-offset)
	switch {
	case seen.state == dropping || length <= 0:
		return Piece{}, false
	case seen.charged == 0:
		return Piece{inline: seen.inline[skip : skip+length], length: length}, true
	case seen.copied != nil:
		return Piece{inline: seen.copied[skip : skip+length], length: length}, true
	}
	piece, err := Piece{length: length}, error(nil)
	if seen.state == done && small {
		if seen.copied, err = o.copyFile(s, seen); err == nil {
			piece.inline = seen.copied[skip : skip+length]
		}
	} else {
		piece.file, err = o.openFile(s, seen, skip)
	}
	if err == nil {
		return piece, true
	}
	if seen.state == done && !isShortage(err) {
		v.store.tally.damaged.Add(1)
		v.store.log.Warn("dropping a damaged slice", "error", err)
		o.dropSlice(s)
	}
	return Piece{}, false
}

func (o *Object) openFile(s *slice, seen slice, skip int64) (*os.File, error) {
	file, err := os.Open(o.volume.disk.path(o.file(s)))
	if err != nil {
		return nil, err
	}
	if err = o.verify(s, seen, file); err == nil {
		_, err = file.Seek(skip, io.SeekStart)
	}
	if err != nil {
		_ = file.Close() // read only
		return nil, err
	}
	return file, nil
}

// copyFile brings a small body into memory, where it would be if the index had
// not been crowded.
func (o *Object) copyFile(s *slice, seen slice) ([]byte, error) {
	v := o.volume
	path, body := v.disk.path(o.file(s)), make([]byte, seen.length)
	// os.Open would add five system calls, in offering the file to the poller.
	fd, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	file := os.NewFile(uintptr(fd), path)
	defer file.Close()
	if _, err := io.ReadFull(file, body); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if crc32.Checksum(body, castagnoli) != seen.sum {
		return nil, fmt.Errorf("%s does not match its checksum", path)
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if s.copied = body; !o.removed {
		v.reweigh(o.entry)
	}
	return body, nil
}

// isShortage tells a fault of this process from a fault of the file.
func isShortage(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) || errors.Is(err, syscall.ENOMEM)
}

var checkBuffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

func (o *Object) verify(s *slice, seen slice, file *os.File) error {
	if seen.state != done {
		return nil // still in the page cache, as this process wrote it
	}
	var stat syscall.Stat_t
	if err := syscall.Fstat(int(file.Fd()), &stat); err != nil {
		return err
	}
	if stat.Size != int64(seen.length) {
		return fmt.Errorf("%s has %d bytes, expected %d", file.Name(), stat.Size, seen.length)
	}
	now := check{at: time.Since(processStart), changed: stat.Ctim.Nano()}
	if last := seen.checked; last.at != 0 && last.changed == now.changed && now.at-last.at < recheckAfter {
		return nil
	}
	buffer := checkBuffers.Get().(*[32 << 10]byte)
	defer checkBuffers.Put(buffer)
	sum := crc32.New(castagnoli)
	if _, err := io.CopyBuffer(sum, io.LimitReader(file, stat.Size), buffer[:]); err != nil {
		return err
	}
	if sum.Sum32() != seen.sum {
		return fmt.Errorf("%s does not match its checksum", file.Name())
	}
	o.volume.mu.Lock()
	defer o.volume.mu.Unlock()
	s.checked = now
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

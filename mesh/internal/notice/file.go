package notice

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"os"

	"meshcache/mesh/internal/wire"
)

const (
	// The file is this line, a CRC-32, and a state as it goes on the wire.
	magic = "meshcache notices 1\n"
	// A second file says the same. Were the only one damaged, old purges would be
	// applied again, and take what has been pinned since.
	copySuffix = ".copy"
)

// Persist keeps the log in a file, and is cheap when there is nothing to do. It
// makes no folder, since that could hide a disk that is yet to be mounted.
//
// A file that this log has not seen tells what has been applied to the cache
// beside it. That cache has only just turned up, so whatever the file lacks is
// applied again.
func (l *Log) Persist(path string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		l.intact = false
		info, err = os.Stat(path + copySuffix)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		l.file = nil
	case err != nil:
		return err
	case l.file == nil || !os.SameFile(info, l.file) || info.Size() != l.file.Size():
		stored, ok := load(path)
		spare, spareOK := load(path + copySuffix)
		if l.intact = ok && spareOK && stored.stamp() == spare.stamp(); !ok {
			stored = spare
		}
		l.adopt(stored)
		l.file = info
	}
	stamp := l.Stamp()
	if stamp == l.saved && l.intact {
		return nil
	}
	// Even an empty log is written, so that a cache which is away during the
	// first notice is known to lack it.
	encoded := l.state.encode()
	if err := save(path, encoded); stamp == 0 && errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	l.file, err = os.Stat(path)
	err = errors.Join(err, save(path+copySuffix, encoded))
	l.saved, l.intact = stamp, err == nil
	return err
}

func (l *Log) adopt(stored state) {
	running := l.state
	l.saved = stored.stamp()
	if stored.era > running.era {
		l.enter(stored.era)
		running = l.state
	}
	l.state = stored
	l.merge(running)
}

// load returns an empty state for a file that is missing or damaged.
func load(path string) (_ state, ok bool) {
	file, err := os.Open(path)
	if err != nil {
		return newState(0), false
	}
	defer file.Close()
	b, _ := io.ReadAll(io.LimitReader(file, MaxMessage+int64(len(magic))+4)) // the CRC tells
	b, ok = bytes.CutPrefix(b, []byte(magic))
	if ok && len(b) > 4 && wire.NewReader(b).Uint32() == crc32.ChecksumIEEE(b[4:]) {
		if s, err := decode(b[4:]); err == nil {
			return s, true
		}
	}
	return newState(0), false
}

func save(path string, encoded []byte) error {
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(append(wire.Message(magic).Uint32(crc32.ChecksumIEEE(encoded)), encoded...))
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		os.Remove(file.Name())
		return err
	}
	return os.Rename(file.Name(), path)
}

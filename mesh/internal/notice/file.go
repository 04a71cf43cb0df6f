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

// The file is this line, a CRC-32, and a state as it goes on the wire.
const magic = "meshcache notices 1\n"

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
	switch {
	case errors.Is(err, fs.ErrNotExist):
		l.file, l.saved = nil, 0
	case err != nil:
		return err
	case l.file == nil || !os.SameFile(info, l.file) || info.Size() != l.file.Size():
		l.adopt(load(path))
		l.file = info
	}
	stamp := l.Stamp()
	if stamp == l.saved && l.file != nil {
		return nil
	}
	// Even an empty log is written, so that a cache which is away during the
	// first notice is known to lack it.
	if err := save(path, l.state.encode()); stamp == 0 && errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	l.saved = stamp
	l.file, err = os.Stat(path)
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

// load takes a damaged file for an empty one: notices are then applied again.
func load(path string) state {
	file, err := os.Open(path)
	if err != nil {
		return newState(0)
	}
	defer file.Close()
	b, _ := io.ReadAll(io.LimitReader(file, MaxMessage+int64(len(magic))+4)) // the CRC tells
	b, ok := bytes.CutPrefix(b, []byte(magic))
	if ok && len(b) > 4 && wire.NewReader(b).Uint32() == crc32.ChecksumIEEE(b[4:]) {
		if s, err := decode(b[4:]); err == nil {
			return s
		}
	}
	return newState(0)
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

package notice

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"time"

	"meshcache/mesh/internal/wire"
)

const (
	// The file is this line, a CRC-32, and a state as it goes on the wire.
	magic = "meshcache notices 1\n"
	// A second file says the same. Were the only one damaged, old purges would be
	// applied again, and take what has been pinned since.
	copySuffix = ".copy"

	hungAfter = 5 * time.Second
)

var errHung = errors.New("the disk does not answer")

// Persist keeps the log in a file, and is cheap when there is nothing to do. It
// makes no folder, since that could hide a disk that is yet to be mounted.
//
// A file that this log has not seen tells what has been applied to the cache
// beside it. That cache has only just turned up, so whatever the file lacks is
// applied again. A disk that hangs holds up one call for five seconds, and
// nothing else.
func (l *Log) Persist(path string) error {
	l.fileMu.Lock()
	defer l.fileMu.Unlock()
	var (
		unseen *found
		err    error
	)
	if !l.onDisk(func() { unseen, err = l.look(path) }) {
		return errHung
	} else if err != nil {
		return err
	}
	l.mu.Lock()
	if unseen != nil {
		l.adopt(unseen.state)
		l.file = unseen.file
	}
	var encoded []byte
	stamp := l.Stamp()
	if stamp != l.saved || !l.intact {
		// Even an empty log is written, so that a cache which is away during the
		// first notice is known to lack it.
		encoded = l.state.encode()
	}
	l.mu.Unlock()
	if encoded != nil && !l.onDisk(func() { err = l.write(path, encoded, stamp) }) {
		return errHung
	}
	return err
}

// onDisk reports whether call returned in time. Until it has, it is the only
// one to use what fileMu guards.
func (l *Log) onDisk(call func()) bool {
	if l.stuck != nil {
		select {
		case <-l.stuck:
		default:
			return false
		}
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		call()
	}()
	select {
	case <-done:
		return true
	case <-time.After(hungAfter):
		l.stuck = done
		return false
	}
}

// look returns the state in a file that this log has not adopted, or else nil.
func (l *Log) look(path string) (*found, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		l.intact = false
		info, err = os.Stat(path + copySuffix)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		l.file = nil
	case err != nil:
		return nil, err
	case l.file == nil || !os.SameFile(info, l.file) || info.Size() != l.file.Size():
		stored, ok := load(path)
		spare, spareOK := load(path + copySuffix)
		l.intact = ok && spareOK && stored.stamp() == spare.stamp()
		if !ok {
			stored = spare
		}
		return &found{stored, info}, nil
	}
	return nil, nil
}

type found struct {
	state state
	file  fs.FileInfo
}

func (l *Log) write(path string, encoded []byte, stamp uint64) (err error) {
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

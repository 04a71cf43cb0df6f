package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	eventFile  = "event"
	sheetFile  = "%016x.sheet"
	draftFile  = "draft"
	clockSlack = time.Minute
)

// A Folder keeps a book in files. Each is replaced whole, so a power cut leaves
// the former or the new. It is for one goroutine.
type Folder struct {
	Dir string

	event event
	files map[string]onDisk // nil until it has been read
}

type onDisk struct {
	version uint64
	began   time.Time // by the wall clock alone
}

func wall(t time.Time) time.Time { return time.Now().Add(-time.Since(t)).Round(0) }

// load adds what the folder has to the book, once. A damaged file is left out,
// as another AP may have a copy.
func (f *Folder) load(b *Book) error {
	if f.files != nil {
		return nil
	}
	entries, err := os.ReadDir(f.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	files := map[string]onDisk{}
	for _, entry := range entries {
		name := entry.Name()
		if name != eventFile && !strings.HasSuffix(name, ".sheet") {
			continue
		}
		content, err := os.ReadFile(filepath.Join(f.Dir, name))
		if err != nil {
			return err
		}
		// Each sheet's file has the event too, so that the two can never be parted.
		e, s, r := event{}, new(sheet), bytes.NewReader(content)
		err = readRecord(r, false, e.code)
		switch {
		case err == nil && name == eventFile:
			f.event = e
			b.take(e)
		case err == nil && readRecord(r, false, s.code) == nil:
			files[name] = onDisk{s.version, s.began}
			b.take(e, s)
		case name != eventFile:
			files[name] = onDisk{} // to be replaced or removed
		}
	}
	f.files = files
	return nil
}

// Save first adds what the folder has to the book. It writes only what has changed,
// and returns the book's edits as of that.
func (f *Folder) Save(b *Book) (edits uint64, err error) {
	if err := f.load(b); err != nil {
		return 0, err
	}
	now := b.contents()
	if now.event != f.event {
		if err := f.write(eventFile, now.event.code); err != nil {
			return 0, err
		}
		f.event = now.event
	}
	current := map[string]bool{}
	for _, s := range now.sheets {
		name, began := fmt.Sprintf(sheetFile, s.run), wall(s.began)
		current[name] = true
		if was := f.files[name]; was.version == s.version && was.began.Sub(began).Abs() < clockSlack {
			continue
		}
		if err := f.write(name, now.event.code, s.code); err != nil {
			return 0, err
		}
		f.files[name] = onDisk{s.version, began}
	}
	for name := range f.files {
		if current[name] {
			continue
		}
		if err := os.Remove(filepath.Join(f.Dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return 0, err
		}
		delete(f.files, name)
	}
	return now.edits, nil
}

func (f *Folder) write(name string, records ...func(*codec)) error {
	// Not its parents: if they are missing, so is the disk.
	if os.Mkdir(f.Dir, 0o700) == nil {
		clear(f.files) // whatever was there has gone
	}
	draft := filepath.Join(f.Dir, draftFile)
	file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	for _, record := range records {
		err = errors.Join(err, writeRecord(file, false, record))
	}
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(draft, filepath.Join(f.Dir, name))
}

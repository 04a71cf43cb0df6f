package standing

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"meshcache/agent/internal/warm"
)

const (
	ledgerName  = "ledger"
	maxManifest = 96 << 20
)

var errNoDisk = errors.New("the cache has no disk")

// A shelf is the folder beside the cache that has the ledger, and each warm's
// manifest: the files that it consists of. It is "" while there is no disk.
type shelf string

func (s shelf) path(name string) string { return filepath.Join(string(s), name) }

func (s shelf) open(name string) (*os.File, error) {
	if s == "" {
		return nil, errNoDisk
	}
	return os.Open(s.path(name))
}

func (s shelf) has(name string) bool {
	_, err := os.Stat(s.path(name))
	return s != "" && err == nil
}

// put writes a file whole or not at all. name is given the content's digest.
func (s shelf) put(content io.Reader, name func(digest string) (string, error)) error {
	if s == "" {
		return errNoDisk
	}
	_ = os.Mkdir(string(s), 0o700) // but not its parent, which may be a disk that has gone
	file, err := os.CreateTemp(string(s), "next")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	hash := sha256.New()
	_, err = io.Copy(io.MultiWriter(file, hash), io.LimitReader(content, maxManifest))
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	final, err := name(hex.EncodeToString(hash.Sum(nil))[:digestSize])
	if err != nil {
		return err
	}
	return os.Rename(file.Name(), s.path(final))
}

func (s shelf) saveLedger(l ledger) error {
	return s.put(bytes.NewReader(l.encode()), func(string) (string, error) { return ledgerName, nil })
}

// loadLedger takes a damaged one for empty: the neighbours have it too.
func (s shelf) loadLedger() (l ledger) {
	if file, err := s.open(ledgerName); err == nil {
		defer file.Close()
		_ = json.NewDecoder(io.LimitReader(file, maxMessage)).Decode(&l)
	}
	return l
}

// each yields the files of a manifest. One that is damaged is removed, to be fetched again.
func (s shelf) each(name string, yield func(warm.File) bool) error {
	file, err := s.open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	hash, stopped := sha256.New(), false
	err = warm.ReadFiles(io.TeeReader(file, hash), func(f warm.File) bool {
		stopped = !yield(f)
		return !stopped
	})
	if !stopped && (err != nil || !strings.HasSuffix(name, hex.EncodeToString(hash.Sum(nil))[:digestSize])) {
		return errors.Join(errors.New("its list of files is damaged"), os.Remove(s.path(name)))
	}
	return nil
}

func (s shelf) names() (names []string) {
	files, _ := os.ReadDir(string(s)) // absent until a warm stands
	for _, file := range files {
		names = append(names, file.Name())
	}
	return names
}

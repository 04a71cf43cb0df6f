package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strconv"
	"strings"
)

// A trim spares a library the imports that the agent never makes it use, and
// that the linker cannot drop. Each becomes the package of cross/internal/standin
// with the same name, whose comment says why that is safe.
type trim struct {
	module  string
	imports []string
}

var trims = []trim{
	{"github.com/elazarl/goproxy", []string{"golang.org/x/net/http2"}},
	{"github.com/hashicorp/go-msgpack/v2", []string{"net/rpc"}},
	{"github.com/hashicorp/memberlist", []string{"github.com/hashicorp/go-metrics", "github.com/hashicorp/go-sockaddr", "github.com/miekg/dns"}},
}

// An overlay is what "go build -overlay" reads: for each path, the file that
// the compiler sees there.
type overlay struct{ Replace map[string]string }

// writeTrimmed fills a scratch folder, and returns the flags with which the go
// command builds from trimmed libraries. Their copies seem to lie in the source
// tree, since a binary records where a replaced module came from.
func writeTrimmed(root, scratch string) (flags []string, err error) {
	mod, modErr := os.ReadFile(filepath.Join(root, "go.mod"))
	sum, sumErr := os.ReadFile(filepath.Join(root, "go.sum"))
	if err := errors.Join(modErr, sumErr); err != nil {
		return nil, err
	}
	written, seen := tree{"go.sum": sum}, overlay{map[string]string{}}
	for _, t := range trims {
		source, err := t.source(root)
		if err != nil {
			return nil, fmt.Errorf("trimming %s: %w", t.module, err)
		}
		folder := path.Join("trimmed", t.module)
		mod = fmt.Appendf(mod, "\nreplace %s => ./%s\n", t.module, folder)
		for name, content := range source {
			name = path.Join(folder, name)
			written[name], seen.Replace[filepath.Join(root, name)] = content, filepath.Join(scratch, name)
		}
	}
	written["go.mod"] = mod
	written["overlay.json"], err = json.Marshal(seen)
	if err != nil {
		return nil, err
	}
	return []string{"-modfile", filepath.Join(scratch, "go.mod"), "-overlay", filepath.Join(scratch, "overlay.json")}, written.write(scratch)
}

// source returns the library's code with its stand-ins in place.
func (t trim) source(root string) (tree, error) {
	source, err := moduleSource(root, t.module)
	if err != nil {
		return nil, err
	}
	for _, unused := range t.imports {
		name := strings.TrimPrefix(path.Base(unused), "go-")
		standIn := path.Join("internal", "standin", name)
		for file, code := range source {
			source[file] = bytes.ReplaceAll(code, []byte(strconv.Quote(unused)), []byte(strconv.Quote(path.Join(t.module, standIn))))
		}
		file := path.Join(standIn, name+".go")
		source[file], err = os.ReadFile(filepath.Join(root, "cross", file))
		if err != nil {
			return nil, err
		}
	}
	return source, nil
}

func moduleSource(root, module string) (tree, error) {
	download := exec.Command("go", "mod", "download", "-json", module)
	download.Dir, download.Env, download.Stderr = root, append(os.Environ(), "GOWORK=off"), os.Stderr
	answer, err := download.Output()
	var found struct{ Dir, Error string }
	if err := errors.Join(err, json.Unmarshal(answer, &found)); err != nil {
		return nil, fmt.Errorf("go mod download: %w %s", err, found.Error)
	}
	source, files := tree{}, os.DirFS(found.Dir)
	return source, fs.WalkDir(files, ".", func(name string, _ fs.DirEntry, err error) error {
		if err == nil && (name == "go.mod" || path.Ext(name) == ".go" && !strings.HasSuffix(name, "_test.go")) {
			source[name], err = fs.ReadFile(files, name)
		}
		return err
	})
}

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

// An overlay is the files that the compiler is to see, by absolute path, whatever
// the disk has there.
type overlay tree

func (o overlay) show(dir string, files tree) {
	for name, content := range files {
		o[filepath.Join(dir, name)] = content
	}
}

// write fills a scratch folder, and returns the file for "go build -overlay".
func (o overlay) write(scratch string) (string, error) {
	var list struct{ Replace map[string]string }
	list.Replace = map[string]string{}
	files, listPath := filepath.Join(scratch, "files"), filepath.Join(scratch, "overlay.json")
	for name := range o {
		list.Replace[name] = filepath.Join(files, name)
	}
	text, err := json.Marshal(list)
	return listPath, errors.Join(err, tree(o).write(files), os.WriteFile(listPath, text, 0o644))
}

// writeTrimmed adds the trimmed libraries to an overlay, and returns a go.mod that
// uses them. Their copies seem to lie in the source tree, since a binary records
// where a replaced module came from.
func (t target) writeTrimmed(root, scratch string, o overlay) (modFile string, err error) {
	mod, modErr := os.ReadFile(filepath.Join(root, "go.mod"))
	sum, sumErr := os.ReadFile(filepath.Join(root, "go.sum"))
	grafted, graftErr := t.graftedModule(root)
	if err := errors.Join(modErr, sumErr, graftErr); err != nil {
		return "", err
	}
	replace := func(module, folder string, source tree) {
		mod = fmt.Appendf(mod, "\nreplace %s => ./%s\n", module, folder)
		o.show(filepath.Join(root, folder), source)
	}
	for _, library := range trims {
		source, err := library.source(root)
		if err != nil {
			return "", fmt.Errorf("trimming %s: %w", library.module, err)
		}
		replace(library.module, path.Join("trimmed", library.module), source)
	}
	if grafted != nil {
		replace(cryptoModule, cryptoFolder, grafted)
	}
	return filepath.Join(scratch, "go.mod"), tree{"go.mod": mod, "go.sum": sum}.write(scratch)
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

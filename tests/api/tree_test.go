package api

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// A tree is one version of the module, as the compiler sees it. It imports
// whatever that version does.
type tree struct {
	types.Importer
	packages []*types.Package // the module's own, but for commands and tests
}

func within(path, folder string) bool { return strings.HasPrefix(path+"/", folder+"/") }

func public(p *types.Package) bool { return !strings.Contains(p.Path()+"/", "/internal/") }

func load(t *testing.T, dir string) *tree {
	t.Helper()
	list := exec.Command("go", "list", "-export", "-deps", "-f", `{{if ne .Name "main"}}{{.ImportPath}} {{.Export}}{{end}}`, "./...")
	list.Dir, list.Env, list.Stderr = dir, append(os.Environ(), "GOOS=linux", "CGO_ENABLED=0"), os.Stderr
	listed, err := list.Output()
	if err != nil {
		t.Fatalf("go list in %s: %v", dir, err)
	}
	compiled := map[string]string{} // the file for each import path
	loaded := &tree{Importer: importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		if compiled[path] == "" {
			return nil, fmt.Errorf("the tree no longer uses %s", path)
		}
		return os.Open(compiled[path])
	})}
	for line := range strings.Lines(string(listed)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		compiled[path] = file
		if file != "" && within(path, module) && !within(path, module+"/tests") {
			p, err := loaded.Import(path)
			if err != nil {
				t.Fatal(err)
			}
			loaded.packages = append(loaded.packages, p)
		}
	}
	return loaded
}

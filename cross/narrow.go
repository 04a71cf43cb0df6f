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
	"slices"
	"strings"
)

const (
	// cryptoModule is what the mesh encrypts with. TLS has the standard library's copy.
	cryptoModule = "golang.org/x/crypto"
	// cryptoFolder is where its grafted copy seems to lie.
	cryptoFolder = "cross/internal/narrow/testdata/crypto"
)

// A graft adds a folder of cross/internal/narrow to the library package of the
// same name, and changes one file there to call it.
type graft struct {
	arches  []string
	file    string // by import path
	changes map[string]string
}

var (
	mipsArches   = []string{"GOARCH=mips", "GOARCH=mipsle"}
	narrowArches = append([]string{"GOARCH=arm"}, mipsArches...)
)

var grafts = []graft{
	{mipsArches, cryptoModule + "/chacha20/chacha_noasm.go", map[string]string{
		"s.xorKeyStreamBlocksGeneric(dst, src)": "narrowBlocks(dst, src, &s.key, &s.counter, &s.nonce)",
	}},
	{narrowArches, cryptoModule + "/internal/poly1305/sum_generic.go", map[string]string{
		"func updateGeneric(state *macState, msg []byte) {": "func updateGeneric(state *macState, msg []byte) { msg = narrowBlocks(&state.h, &state.r, msg)",
	}},
	{mipsArches, "crypto/internal/fips140/edwards25519/field/fe_amd64_noasm.go", map[string]string{
		"feMulGeneric(v, x, y)": "narrowMultiply((*limbs)(v), (*limbs)(x), (*limbs)(y))",
		"feSquareGeneric(v, x)": "narrowMultiply((*limbs)(v), (*limbs)(x), (*limbs)(x))",
	}},
	{narrowArches, "crypto/internal/fips140/bigmod/nat.go", map[string]string{
		"func addMulVVW(z, x []uint, y uint) (carry uint) {": "func addMulVVW(z, x []uint, y uint) (carry uint) { if _W == 32 { return narrowAddMul(z, x, y) }",
	}},
}

func (t target) grafts() []graft {
	return slices.DeleteFunc(slices.Clone(grafts), func(g graft) bool { return !slices.Contains(g.arches, t.goEnv[0]) })
}

// apply returns the files to add to the package, given the one to change. A library
// that it does not recognise is left alone: slower, and never wrong.
func (g graft) apply(root string, code []byte) (tree, error) {
	for from, to := range g.changes {
		if bytes.Count(code, []byte(from)) != 1 {
			fmt.Fprintf(os.Stderr, "cross: %s has changed, so this build has its slower standard code\n", g.file)
			return nil, nil
		}
		code = bytes.Replace(code, []byte(from), []byte(to), 1)
	}
	added := tree{path.Base(g.file): code}
	ours := os.DirFS(filepath.Join(root, "cross", "internal", "narrow", path.Base(path.Dir(g.file))))
	files, err := fs.ReadDir(ours, ".")
	for _, file := range files {
		if name := file.Name(); !file.IsDir() && name != "doc.go" && !strings.HasSuffix(name, "_test.go") {
			content, readErr := fs.ReadFile(ours, name)
			added["narrow_"+name], err = content, errors.Join(err, readErr)
		}
	}
	return added, err
}

// graftedModule returns the code of cryptoModule, or nil if the target needs no change to it.
func (t target) graftedModule(root string) (source tree, err error) {
	for _, g := range t.grafts() {
		file, inModule := strings.CutPrefix(g.file, cryptoModule+"/")
		if !inModule {
			continue
		}
		if source == nil {
			if source, err = moduleSource(root, cryptoModule); err != nil {
				return nil, err
			}
		}
		added, err := g.apply(root, source[file])
		if err != nil {
			return nil, err
		}
		for name, content := range added {
			source[path.Join(path.Dir(file), name)] = content
		}
	}
	return source, nil
}

// A toolchain is the Go that a source tree is built with.
type toolchain struct{ GOROOT, GOMODCACHE string }

// findToolchain gives it another path if it was downloaded, since the go command
// refuses overlays within its module cache.
func findToolchain(root, scratch string) (tc toolchain, err error) {
	ask := exec.Command("go", "env", "-json", "GOROOT", "GOMODCACHE")
	ask.Dir, ask.Env, ask.Stderr = root, append(os.Environ(), "GOWORK=off"), os.Stderr
	answer, err := ask.Output()
	if err := errors.Join(err, json.Unmarshal(answer, &tc)); err != nil {
		return tc, fmt.Errorf("go env: %w", err)
	}
	if !strings.HasPrefix(tc.GOROOT, tc.GOMODCACHE+string(filepath.Separator)) {
		return tc, nil
	}
	downloaded := tc.GOROOT
	tc.GOROOT = filepath.Join(scratch, "goroot")
	return tc, os.Symlink(downloaded, tc.GOROOT)
}

// graftStandard adds the target's changes to the standard library to an overlay.
func (t target) graftStandard(root string, tc toolchain, o overlay) error {
	for _, g := range t.grafts() {
		file := filepath.Join(tc.GOROOT, "src", g.file)
		if strings.HasPrefix(g.file, cryptoModule) {
			file = filepath.Join(tc.GOROOT, "src", "vendor", g.file)
		}
		code, _ := os.ReadFile(file) // one that has gone has changed too
		added, err := g.apply(root, code)
		if err != nil {
			return err
		}
		o.show(filepath.Dir(file), added)
	}
	return nil
}

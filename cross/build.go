package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// A builder fills a folder with one subfolder for each architecture.
type builder struct {
	release
	root, out string
	report    io.Writer
}

// build writes the binaries, the packages and SHA256SUMS, which lists the
// files of this run.
func (b builder) build(chosen []target) error {
	written, err := b.writePackages(luciRecipe, anyArch, nil)
	if err != nil {
		return err
	}
	for _, t := range chosen {
		binary := filepath.Join(t.arch, agentRecipe.name)
		if err := t.compile(b.root, b.version(), filepath.Join(b.out, binary)); err != nil {
			return err
		}
		program, err := os.ReadFile(filepath.Join(b.out, binary))
		if err != nil {
			return err
		}
		packages, err := b.writePackages(agentRecipe, t.arch, program)
		if err != nil {
			return err
		}
		written = append(append(written, binary), packages...)
	}
	var sums []byte
	for _, name := range written {
		content, err := os.ReadFile(filepath.Join(b.out, name))
		if err != nil {
			return err
		}
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(content), name)
		fmt.Fprintf(b.report, "%9d  %s\n", len(content), filepath.Join(b.out, name))
	}
	return os.WriteFile(filepath.Join(b.out, "SHA256SUMS"), sums, 0o644)
}

func (b builder) writePackages(r recipe, arch string, program []byte) (written []string, err error) {
	content, err := r.files(b.root)
	if err != nil {
		return nil, err
	}
	if program != nil {
		content[binaryPath] = program
	}
	for _, f := range []format{opkgFormat, apkFormat} {
		packed, err := b.pack(f, r, arch, content)
		if err != nil {
			return nil, fmt.Errorf("%s%s for %s: %w", r.name, f, arch, err)
		}
		if err := b.place(filepath.Join(b.out, arch), f, r, arch, packed); err != nil {
			return nil, err
		}
		written = append(written, filepath.Join(arch, f.fileName(r.name, b.number, arch)))
	}
	return written, nil
}

// place puts a package in a folder, in the place of its other versions.
func (b builder) place(dir string, f format, r recipe, arch string, packed []byte) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if other, _ := filepath.Match(f.fileName(r.name, "[0-9]*", arch), entry.Name()); other {
			err = errors.Join(err, os.Remove(filepath.Join(dir, entry.Name())))
		}
	}
	return errors.Join(err, os.WriteFile(filepath.Join(dir, f.fileName(r.name, b.number, arch)), packed, 0o644))
}

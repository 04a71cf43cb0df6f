//go:build system

// Package packages tests what "go run ./cross" writes.
package packages

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"meshcache/tests/internal/rig"
)

const (
	version = "1.2.3"
	epoch   = "SOURCE_DATE_EPOCH=1700000000"

	agent, luci       = "meshcache", "luci-app-meshcache"
	bigEndian, mipsel = "mips_24kc", "mipsel_24kc"
	native            = "x86_64"

	binaryPath, configPath = "/usr/bin/meshcache", "/etc/config/meshcache"
	includePath            = "/usr/share/nftables.d/chain-pre/input/50-meshcache.nft"
)

var (
	formats   = []string{"ipk", "apk"}
	emulators = map[string][]string{
		bigEndian:                  {"qemu-mips", "-cpu", "24Kc"},
		mipsel:                     {"qemu-mipsel", "-cpu", "24Kc"},
		"arm_cortex-a7_neon-vfpv4": {"qemu-arm", "-cpu", "cortex-a7"},
		"aarch64_cortex-a53":       {"qemu-aarch64", "-cpu", "cortex-a53"},
		native:                     {"qemu-x86_64", "-cpu", "qemu64"},
	}
	environ = append(os.Environ(), epoch)
	workDir = filepath.Join(rig.Root(), ".cache", "packages")
)

func command(dir string, args ...string) *exec.Cmd {
	cmd := (*rig.Host)(nil).Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env = dir, environ
	return cmd
}

func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// once runs a command for the first test that needs it, and returns a path
// that it writes.
func once(name string, args ...string) func(*testing.T) string {
	result := filepath.Join(workDir, name)
	run := sync.OnceValue(func() error {
		if out, err := command(rig.Root(), args...).CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s", args, err, out)
		}
		return nil
	})
	return func(t *testing.T) string {
		t.Helper()
		rig.Must(t, run())
		return result
	}
}

var (
	crossTool = once("cross", "go", "build", "-o", workDir+"/cross", "./cross")
	buildDist = once("dist", workDir+"/cross", "-version", version, "-out", workDir+"/dist")
)

func dist(t *testing.T) string {
	t.Helper()
	crossTool(t)
	return buildDist(t)
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	rig.Must(t, err)
	return string(content)
}

func write(t *testing.T, path, content string, mode os.FileMode) {
	t.Helper()
	rig.Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	rig.Must(t, os.WriteFile(path, []byte(content), mode))
}

func contains(t *testing.T, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%s lacks %q:\n%s", what, part, text)
		}
	}
}

type file struct {
	*tar.Header
	content string
}

// untar reads one or more gzipped pieces of a tar, by absolute path.
func untar(t *testing.T, archive string) map[string]file {
	t.Helper()
	unzipped, err := gzip.NewReader(strings.NewReader(archive))
	rig.Must(t, err)
	files, entries := map[string]file{}, tar.NewReader(unzipped)
	for {
		header, err := entries.Next()
		if errors.Is(err, io.EOF) {
			return files
		}
		rig.Must(t, err)
		var content bytes.Buffer
		_, err = io.Copy(&content, entries)
		rig.Must(t, err)
		files[path.Join("/", header.Name)] = file{header, content.String()}
	}
}

// An archive is an opened package. Control files go by their own names.
type archive struct{ control, data map[string]file }

func packagePath(name, arch, format string) string {
	if format == "apk" {
		return fmt.Sprintf("%s/%s-%s-r1.apk", arch, name, version)
	}
	return fmt.Sprintf("%s/%s_%s-r1_%[1]s.ipk", arch, name, version)
}

func open(t *testing.T, name, arch, format string) archive {
	t.Helper()
	outer := untar(t, read(t, dist(t), packagePath(name, arch, format)))
	if format == "ipk" {
		// The Image Builder's index script asks for this very name.
		if outer["/debian-binary"].content != "2.0\n" || outer["/control.tar.gz"].Name != "./control.tar.gz" {
			t.Fatal("this is no ipk")
		}
		return archive{untar(t, outer["/control.tar.gz"].content), untar(t, outer["/data.tar.gz"].content)}
	}
	a := archive{map[string]file{}, outer}
	for name, f := range outer {
		if strings.HasPrefix(name, "/.") {
			a.control[name] = f
			delete(a.data, name)
		}
	}
	return a
}

// unpack writes the data files under a folder.
func (a archive) unpack(t *testing.T, root string) string {
	t.Helper()
	for name, f := range a.data {
		switch f.Typeflag {
		case tar.TypeReg:
			write(t, root+name, f.content, f.FileInfo().Mode())
		case tar.TypeSymlink:
			rig.Must(t, errors.Join(os.MkdirAll(filepath.Dir(root+name), 0o755), os.RemoveAll(root+name), os.Symlink(f.Linkname, root+name)))
		}
	}
	return root
}

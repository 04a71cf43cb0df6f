// Package rig runs the built agent for black-box tests: on loopback, or in
// network namespaces that it makes and removes.
package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"time"
)

// patience is generous: it only ever ends a test that is failing anyway.
const patience = 45 * time.Second

// Root returns the top folder of the project.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}

var built sync.Map // of command name to func() (string, error)

// Binary builds a command of cmd/ once, and returns its path.
func Binary(t testing.TB, command string) string {
	t.Helper()
	return binaryFor(t, command, "")
}

// binaryFor takes a GOARCH, or "" for this machine's.
func binaryFor(t testing.TB, command, arch string) string {
	t.Helper()
	build, _ := built.LoadOrStore(command+arch, sync.OnceValues(func() (string, error) {
		path := filepath.Join(Root(), ".cache", "bin", arch, command)
		// Other packages' tests may be running the file meanwhile.
		fresh := fmt.Sprint(path, ".", os.Getpid())
		cmd := exec.Command("go", "build", "-o", fresh, "./cmd/"+command)
		cmd.Dir, cmd.Env, cmd.Stderr = Root(), append(os.Environ(), "CGO_ENABLED=0", "GOARCH="+arch), os.Stderr
		if err := cmd.Run(); err != nil {
			return "", err
		}
		return path, os.Rename(fresh, path)
	}))
	path, err := build.(func() (string, error))()
	Must(t, err)
	return path
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits for a condition.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

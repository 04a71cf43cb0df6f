package rig

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

// releasedCommit is what venues run today, and so what a new AP may meet.
const releasedCommit = "365b2f4"

// Released builds the agent of the last release from this repository's history,
// as version 1.0, and returns its path. Its source is in the same folder.
func Released(t testing.TB) string {
	t.Helper()
	path, err := buildReleased()
	Must(t, err)
	return path
}

var buildReleased = sync.OnceValues(func() (string, error) {
	// The folder stays the same, so that the build cache serves the next run.
	// Other packages' tests may be building in it too.
	dir := filepath.Join(Root(), ".cache", "released", releasedCommit)
	cmd := exec.Command("sh", "-ec", `mkdir -p "$1"; exec 9>"$1.lock"; flock 9
		[ ! -x "$1/meshcache" ] || exit 0
		git archive "$2" | tar -xC "$1"
		cd "$1"; CGO_ENABLED=0 go build -buildvcs=false -ldflags '-s -X meshcache/agent.version=1.0' ./cmd/meshcache`, "sh", dir, releasedCommit)
	cmd.Dir = Root()
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building commit %s, which a shallow clone lacks: %w\n%s", releasedCommit, err, output)
	}
	return filepath.Join(dir, "meshcache"), nil
})

package vm

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/sys/unix"
)

// packages go into a board's tree with all that they depend on.
var packages = []string{"busybox-static", "iproute2", "iw", "hostapd", "wpasupplicant"}

func run(ctx context.Context, dir string, env []string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	var stderr strings.Builder
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), env...), &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", strings.Join(args, " "), err, &stderr)
	}
	return strings.TrimSpace(string(out)), nil
}

// A tree is Debian's kernel and tools for one board, unpacked.
type tree struct{ root, kernel, release string }

// fetch returns a board's tree, downloading it into .cache/ the first time.
func fetch(ctx context.Context, board Board) (tree, error) {
	module, err := run(ctx, "", nil, "go", "list", "-m", "-f", "{{.Dir}}")
	if err != nil {
		return tree{}, err
	}
	root := filepath.Join(module, ".cache", "vm", board.debianArch)
	if err := os.MkdirAll(filepath.Dir(root), 0o755); err != nil {
		return tree{}, err
	}
	// Test packages run side by side.
	lock, err := os.Create(root + ".lock")
	if err != nil {
		return tree{}, err
	}
	defer lock.Close()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return tree{}, err
	}
	if _, err := os.Stat(root); err != nil {
		if err := download(ctx, board, root); err != nil {
			return tree{}, err
		}
	}
	kernels, _ := filepath.Glob(filepath.Join(root, "boot", "vmlinu[xz]-*"))
	if len(kernels) != 1 {
		return tree{}, fmt.Errorf("%s holds %d kernels; remove it to fetch it again", root, len(kernels))
	}
	_, release, _ := strings.Cut(filepath.Base(kernels[0]), "-")
	return tree{root, kernels[0], release}, nil
}

// download uses the machine's apt sources with lists of its own, so that it
// needs no root and installs nothing.
func download(ctx context.Context, board Board, root string) error {
	work := root + ".partial"
	defer os.RemoveAll(work)
	archives, unpacked := filepath.Join(work, "archives"), filepath.Join(work, "root")
	for _, dir := range []string{archives, filepath.Join(work, "lists")} {
		if err := os.MkdirAll(filepath.Join(dir, "partial"), 0o755); err != nil {
			return err
		}
	}
	apt := func(tool string, args ...string) (string, error) {
		return run(ctx, archives, nil, append([]string{
			tool, "-q", "-o", "Dir::State::lists=" + filepath.Join(work, "lists"), "-o", "Dir::State::status=/dev/null",
			"-o", "Dir::Cache=" + work, "-o", "Debug::NoLocking=1", "-o", "Acquire::Languages=none",
			"-o", "APT::Architecture=" + board.debianArch, "-o", "APT::Architectures=" + board.debianArch,
		}, args...)...)
	}
	if _, err := apt("apt-get", "update"); err != nil {
		return err
	}
	depends, err := apt("apt-cache", "depends", board.kernel)
	if err != nil {
		return err
	}
	kernel := regexp.MustCompile(`linux-image-\d+\.\S+`).FindString(depends)
	if _, err := apt("apt-get", append([]string{"install", "-y", "--download-only", "--no-install-recommends"}, packages...)...); err != nil {
		return err
	}
	if _, err := apt("apt-get", "download", kernel); err != nil {
		return err
	}
	debs, _ := filepath.Glob(filepath.Join(archives, "*.deb"))
	for _, deb := range debs {
		if _, err := run(ctx, "", nil, "dpkg-deb", "-x", deb, unpacked); err != nil {
			return err
		}
	}
	if _, err := run(ctx, "", nil, "/sbin/depmod", "-b", unpacked, strings.TrimPrefix(kernel, "linux-image-")); err != nil {
		return err
	}
	return os.Rename(unpacked, root)
}

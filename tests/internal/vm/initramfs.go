package vm

import (
	"context"
	"debug/elf"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const initScript = `#!/bin/busybox sh
/bin/busybox mkdir -p /proc /sys /dev /tmp /etc /root /var/run/netns
/bin/busybox mount -t proc proc /proc
/bin/busybox --install -s /bin
export PATH=/sbin:/bin
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
mount -t debugfs debugfs /sys/kernel/debug
ln -s /var/run /run
hostname OpenWrt
%s
ip link set lo up
ip addr add 10.0.2.15/24 dev eth0
ip link set eth0 up
exec /sbin/guest
`

// An image is the contents of an initramfs.
type image struct {
	tree
	files map[string]string // host paths, by path in the guest
}

// buildInitramfs writes an archive into dir, and returns its path.
func buildInitramfs(ctx context.Context, t tree, config Config, dir string) (string, error) {
	im := image{t, map[string]string{"/bin/busybox": filepath.Join(t.root, "bin", "busybox")}}
	maps.Copy(im.files, config.Files)
	for _, tool := range append([]string{"ip", "iw"}, config.Tools...) {
		if err := im.addELF("/sbin/"+tool, "*bin/"+tool, "usr/*bin/"+tool); err != nil {
			return "", err
		}
	}
	programs := map[string]string{"guest": "meshcache/tests/internal/vm/guest"}
	maps.Copy(programs, config.Programs)
	for name, pkg := range programs {
		im.files["/sbin/"+name] = filepath.Join(dir, name)
		env := append([]string{"CGO_ENABLED=0", "GOOS=linux", "GOTMPDIR=" + dir}, config.Board.goEnv...)
		if _, err := run(ctx, "", env, "go", "build", "-ldflags=-s -w", "-o", filepath.Join(dir, name), pkg); err != nil {
			return "", err
		}
	}
	insmods, err := im.addModules(ctx, append([]string{"virtio_pci", "virtio_net"}, config.Modules...))
	if err != nil {
		return "", err
	}
	im.files["/init"] = filepath.Join(dir, "init")
	if err := os.WriteFile(im.files["/init"], fmt.Appendf(nil, initScript, insmods), 0o755); err != nil {
		return "", err
	}
	return im.pack(ctx, dir)
}

// addELF adds the first file of the tree to match, and the libraries it needs.
func (im image) addELF(guest string, patterns ...string) error {
	if im.files[guest] != "" {
		return nil
	}
	var file *elf.File
	for _, pattern := range patterns {
		matches, _ := filepath.Glob(filepath.Join(im.root, pattern))
		for _, match := range matches {
			// An absolute link would lead out of the tree, to the host's own file.
			if path, err := filepath.EvalSymlinks(match); err == nil && file == nil && strings.HasPrefix(path, im.root) {
				file, _ = elf.Open(path)
				im.files[guest] = path
			}
		}
	}
	if file == nil {
		return fmt.Errorf("%s has no program or library at %s", im.root, strings.Join(patterns, " or "))
	}
	defer file.Close()
	needed, err := file.ImportedLibraries()
	if err != nil {
		return err
	}
	for i, name := range needed {
		needed[i] = "/lib/" + name
	}
	if section := file.Section(".interp"); section != nil {
		loader, _ := io.ReadAll(section.Open())
		needed = append(needed, strings.TrimRight(string(loader), "\x00"))
	}
	for _, path := range needed {
		if err := im.addELF(path, "lib/*-linux-*/"+filepath.Base(path), "usr/lib/*-linux-*/"+filepath.Base(path)); err != nil {
			return err
		}
	}
	return nil
}

// addModules returns the commands that load modules, after those they need.
func (im image) addModules(ctx context.Context, modules []string) (string, error) {
	var script strings.Builder
	for _, module := range modules {
		name, options, _ := strings.Cut(module, " ")
		listing, err := run(ctx, "", nil, "/sbin/modprobe", "-C", "/dev/null", "-d", im.root, "-S", im.release, "--show-depends", name)
		if err != nil {
			return "", err
		}
		for line := range strings.Lines(listing) {
			fields := strings.Fields(line)
			guest := "/modules/" + filepath.Base(fields[1])
			if fields[0] != "insmod" || im.files[guest] != "" {
				continue
			}
			im.files[guest] = fields[1]
			if guest == "/modules/"+name+".ko" {
				guest += " " + options
			}
			fmt.Fprintln(&script, "insmod", guest)
		}
	}
	return script.String(), nil
}

func (im image) pack(ctx context.Context, dir string) (string, error) {
	staging := filepath.Join(dir, "root")
	for _, guest := range slices.Sorted(maps.Keys(im.files)) {
		link := filepath.Join(staging, guest)
		host, err := filepath.Abs(im.files[guest])
		if err == nil {
			err = os.MkdirAll(filepath.Dir(link), 0o755)
		}
		if err == nil {
			err = os.Symlink(host, link)
		}
		if err != nil {
			return "", err
		}
	}
	_, err := run(ctx, staging, nil, "sh", "-c", "find . | cpio --quiet -o -L -H newc -R 0:0 > ../initramfs")
	return filepath.Join(dir, "initramfs"), err
}

package main

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const (
	configPath    = "/etc/config/meshcache"
	referencePath = "/usr/share/meshcache/config"
	binaryPath    = "/usr/bin/meshcache"
	anyArch       = "all"
)

// A recipe is a package whose files are under openwrt/NAME/files. The feed's
// Makefile beside them must say the same.
type recipe struct {
	name, section, description string
	depends                    []string
	links                      map[string]string // their targets, by their path on the device
}

var (
	agentRecipe = recipe{
		"meshcache", "net", "Makes the access points of a mesh one transparent HTTP cache",
		[]string{"ca-bundle", "kmod-nft-bridge", "kmod-nft-nat"},
		map[string]string{"/usr/share/nftables.d/chain-pre/input/50-meshcache.nft": "/var/run/meshcache.nft"},
	}
	luciRecipe = recipe{
		"luci-app-meshcache", "luci", "Counters and settings of meshcache in LuCI",
		[]string{"luci-base", "meshcache"},
		nil,
	}
)

// A tree is the contents of files, by their path on the device.
type tree map[string][]byte

func readTree(dir string) (tree, error) {
	files, source := tree{}, os.DirFS(dir)
	return files, fs.WalkDir(source, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !strings.HasPrefix(entry.Name(), ".") && !strings.HasSuffix(path, "~") {
			files["/"+path], err = fs.ReadFile(source, path)
		}
		return err
	})
}

func (r recipe) files(root string) (tree, error) {
	files, err := readTree(filepath.Join(root, "openwrt", r.name, "files"))
	if config, ok := files[configPath]; ok {
		files[referencePath] = config // uci drops the comments of a file that it saves
	}
	return files, err
}

// mode goes by the file itself, as a checkout's modes depend on the umask.
func (t tree) mode(path string) fs.FileMode {
	switch {
	case path == configPath || path == venueSettingsPath || path == sshKeysPath:
		return 0o600
	case path == binaryPath || bytes.HasPrefix(t[path], []byte("#!")):
		return 0o755
	}
	return 0o644
}

// write lays the tree out in a folder, with exact modes.
func (t tree) write(dir string) error {
	for path, content := range t {
		file := filepath.Join(dir, path)
		if err := os.MkdirAll(filepath.Dir(file), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(file, content, t.mode(path)); err != nil {
			return err
		}
	}
	return nil
}

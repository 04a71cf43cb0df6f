package fleet

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"

	"meshcache/openwrt/uci"
)

// The names in a venue's folder. All but the roster are written by "cross venue".
const (
	defaultFolder = "dist/venue"
	configName    = "meshcache.conf"
	keysName      = "keys"
	rosterName    = "known_aps"
)

var overlays = []string{"gateway/files", "node/files"}

func (r *run) findFolder() error {
	switch {
	case r.Folder != "":
	case r.Config != "":
		r.Folder = filepath.Dir(r.Config)
	case exists(configName) || !exists(defaultFolder):
		r.Folder = "."
	default:
		r.Folder = defaultFolder
	}
	if info, err := os.Stat(r.Folder); err != nil || !info.IsDir() {
		return fmt.Errorf("%s is not a folder; -folder names the one that \"cross venue\" wrote", r.Folder)
	}
	if r.Config != "" && !exists(r.Config) {
		return fmt.Errorf("there is no config file %s", r.Config)
	}
	r.Config = cmp.Or(r.Config, r.inFolder(configName))
	return nil
}

func (r *run) inFolder(name string) string { return filepath.Join(r.Folder, filepath.FromSlash(name)) }

func exists(name string) bool {
	_, err := os.Stat(name)
	return err == nil
}

var gatewaySetting = regexp.MustCompile(`(?m)^ADDRESS='([0-9.]+)'`)

// gatewayAddress returns what the gateway's image was built with, or "".
func (r *run) gatewayAddress() string {
	// Version 1 had its settings at the top of the first-boot script.
	for _, name := range []string{"lib/meshcache/venue/settings", "etc/uci-defaults/80-meshcache-venue"} {
		settings, _ := os.ReadFile(r.inFolder("gateway/files/" + name))
		if match := gatewaySetting.FindSubmatch(settings); match != nil {
			return string(match[1])
		}
	}
	return ""
}

// rootPassword returns what the images were built with, or "".
func (r *run) rootPassword() (string, error) {
	text, err := os.ReadFile(r.inFolder(keysName))
	if err != nil {
		return "", nil //nolint:nilerr // a venue that was set up by hand has no such file
	}
	sections, err := uci.Parse(text)
	if err != nil {
		return "", fmt.Errorf("%s: %w", r.inFolder(keysName), err)
	}
	return value(sectionOf(sections, "keys"), "root_password"), nil
}

// localCopy finds the file that is to be at a path on the APs: beside the config,
// or else in the overlays, or else at that very path. from is "" if there is none.
func (r *run) localCopy(onAP string) (content []byte, from string, err error) {
	beside := filepath.Dir(r.Config)
	var inOverlays []string
	for _, overlay := range overlays {
		inOverlays = append(inOverlays, r.inFolder(overlay+onAP))
	}
	for _, equals := range [][]string{
		{filepath.Join(beside, filepath.FromSlash(onAP))}, {filepath.Join(beside, path.Base(onAP))}, inOverlays, {filepath.FromSlash(onAP)},
	} {
		for _, name := range equals {
			found, err := os.ReadFile(name)
			switch {
			case errors.Is(err, fs.ErrNotExist):
			case err != nil:
				return nil, "", err
			case from != "" && !bytes.Equal(found, content):
				return nil, "", fmt.Errorf("%s and %s differ; put the right one beside %s", from, name, r.Config)
			default:
				content, from = found, name
			}
		}
		if from != "" {
			break
		}
	}
	return content, from, nil
}

package main

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/goreleaser/nfpm/v2"
	"github.com/goreleaser/nfpm/v2/apk"
	"github.com/goreleaser/nfpm/v2/files"
	"github.com/goreleaser/nfpm/v2/ipk"
)

// A format is a kind of package, named by its extension.
type format string

const (
	opkgFormat format = ".ipk" // to OpenWrt 24.10
	apkFormat  format = ".apk" // from 25.12

	revision = "r1"
)

// fileName is what each package manager expects to find in a feed.
func (f format) fileName(name, number, arch string) string {
	if f == apkFormat {
		return fmt.Sprintf("%s-%s-%s%s", name, number, revision, f)
	}
	return fmt.Sprintf("%s_%s-%s_%s%s", name, number, revision, arch, f)
}

// withAPKLists adds what OpenWrt's helpers and sysupgrade read in place of
// opkg's database.
func (r recipe) withAPKLists(content tree) tree {
	all, prefix := maps.Clone(content), "/lib/apk/packages/"+r.name
	paths := slices.AppendSeq(slices.Collect(maps.Keys(content)), maps.Keys(r.links))
	slices.Sort(paths)
	all[prefix+".list"] = []byte(strings.Join(paths, "\n") + "\n")
	if config, ok := content[configPath]; ok {
		all[prefix+".conffiles"] = []byte(configPath + "\n")
		all[prefix+".conffiles_static"] = fmt.Appendf(nil, "%s %x\n", configPath, sha256.Sum256(config))
	}
	return all
}

// pack returns a package, the same bytes for the same arguments.
func (b builder) pack(f format, r recipe, arch string, content tree) ([]byte, error) {
	stage, err := os.MkdirTemp("", "meshcache-package-") // nfpm reads only from files
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(stage)
	info := &nfpm.Info{
		Name: r.name, Description: r.description, Section: r.section, Version: b.number, Release: revision,
		Arch: arch, Platform: "linux", License: "MIT", Maintainer: "The meshcache authors", MTime: b.date,
		Overridables: nfpm.Overridables{Depends: r.depends},
	}
	packager := nfpm.Packager(ipk.Default)
	if f == apkFormat {
		packager, content = apk.Default, r.withAPKLists(content)
	}
	if err := content.write(stage); err != nil {
		return nil, err
	}
	for path := range content {
		file := &files.Content{
			Source: filepath.Join(stage, path), Destination: path,
			FileInfo: &files.ContentFileInfo{Mode: content.mode(path), MTime: b.date},
		}
		if path == configPath {
			file.Type = files.TypeConfigNoReplace
		}
		info.Contents = append(info.Contents, file)
	}
	for path, target := range r.links {
		info.Contents = append(info.Contents, &files.Content{
			Type: files.TypeSymlink, Source: target, Destination: path, FileInfo: &files.ContentFileInfo{Mode: 0o777, MTime: b.date},
		})
	}
	for _, s := range []struct {
		path         *string
		name, prefix string
	}{
		{&info.Scripts.PostInstall, "postinst", ""},
		{&info.Scripts.PreRemove, "prerm", ""},
		{&info.APK.Scripts.PostUpgrade, "postinst", "export PKG_UPGRADE=1\n"}, // opkg sets this itself
	} {
		*s.path, err = b.stageScript(stage, s.name, s.prefix+"export pkgname="+r.name+"\n")
		if err != nil {
			return nil, err
		}
	}
	var out bytes.Buffer
	if err := packager.Package(info, &out); err != nil || f == apkFormat {
		return out.Bytes(), err
	}
	return withInstalledSize(out.Bytes(), content)
}

func (b builder) stageScript(stage, name, settings string) (path string, err error) {
	script, err := os.ReadFile(filepath.Join(b.root, "openwrt", "scripts", name))
	if err != nil {
		return "", err
	}
	path = filepath.Join(stage, fmt.Sprintf("%s-%x", name, sha256.Sum256([]byte(settings))))
	if err := os.WriteFile(path, withSettings(script, settings), 0o755); err != nil {
		return "", err
	}
	return path, os.Chtimes(path, b.date, b.date)
}

// withSettings puts lines at the top of a script, after its "#!".
func withSettings(script []byte, settings string) []byte {
	return bytes.Replace(script, []byte("\n"), []byte("\n"+settings), 1)
}

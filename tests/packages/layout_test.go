//go:build system

package packages

import (
	"archive/tar"
	"crypto/sha256"
	"debug/elf"
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"meshcache/tests/internal/rig"
)

var wanted = map[string]struct {
	depends []string
	modes   map[string]int64
}{
	agent: {[]string{"ca-bundle", "kmod-nft-bridge", "kmod-nft-nat"}, map[string]int64{
		binaryPath: 0o755, configPath: 0o600, "/etc/init.d/meshcache": 0o755, "/etc/uci-defaults/90-meshcache": 0o755,
		"/etc/capabilities/meshcache.json": 0o644, "/lib/upgrade/keep.d/meshcache": 0o644, "/usr/share/meshcache/config": 0o644,
		includePath: 0o777,
	}},
	luci: {[]string{"luci-base", "meshcache"}, map[string]int64{
		pluginPath: 0o755, viewPath: 0o644, "/etc/uci-defaults/90-luci-app-meshcache": 0o755,
		"/usr/share/luci/menu.d/luci-app-meshcache.json": 0o644, "/usr/share/rpcd/acl.d/luci-app-meshcache.json": 0o644,
	}},
}

func TestLayout(t *testing.T) {
	t.Parallel()
	for _, format := range formats {
		t.Run(luci+"."+format, func(t *testing.T) { checkLayout(t, luci, "all", format) })
		for arch := range emulators {
			t.Run(arch+"."+format, func(t *testing.T) { checkLayout(t, agent, arch, format) })
		}
	}
}

func checkLayout(t *testing.T, name, arch, format string) {
	a, want, modes := open(t, name, arch, format), wanted[name], map[string]int64{}
	size := 0
	for path, f := range a.data {
		size += len(f.content)
		switch {
		case f.Uid != 0 || f.Gid != 0 || f.Typeflag == tar.TypeDir && f.Mode != 0o755:
			t.Errorf("%s is %d:%d, mode %o", path, f.Uid, f.Gid, f.Mode)
		case strings.HasSuffix(path, ".json") && !json.Valid([]byte(f.content)):
			t.Errorf("%s is not JSON", path)
		case f.Typeflag == tar.TypeSymlink: // whose mode in the archive is not used
			modes[path] = 0o777
		case f.Typeflag != tar.TypeDir && !strings.HasPrefix(path, "/lib/apk/"):
			modes[path] = f.Mode
		}
	}
	if diff := cmp.Diff(want.modes, modes); diff != "" {
		t.Error(diff)
	}

	conffiles := a.control["/conffiles"].content
	if format == "ipk" {
		contains(t, "control", a.control["/control"].content,
			"Package: "+name+"\n", "Version: 1.2.3-r1\n", "Architecture: "+arch+"\n", "Depends: "+strings.Join(want.depends, ", ")+"\n",
			fmt.Sprintf("Installed-Size: %d\n", size)) // opkg reads bytes
	} else {
		contains(t, ".PKGINFO", a.control["/.PKGINFO"].content, "pkgname = "+name+"\n", "pkgver = 1.2.3-r1\n",
			"arch = "+strings.Replace(arch, "all", "noarch", 1)+"\n", "depend = "+strings.Join(want.depends, "\ndepend = ")+"\n")
		lists := "/lib/apk/packages/" + name
		if diff := cmp.Diff(slices.Sorted(maps.Keys(modes)), strings.Fields(a.data[lists+".list"].content)); diff != "" {
			t.Error(diff)
		}
		conffiles = a.data[lists+".conffiles"].content
		if name == agent {
			contains(t, "the list for sysupgrade", a.data[lists+".conffiles_static"].content,
				fmt.Sprintf("%s %x\n", configPath, sha256.Sum256([]byte(a.data[configPath].content))))
		}
	}
	if name != agent {
		return
	}
	contains(t, "conffiles", conffiles, configPath+"\n")
	contains(t, "the keep list", a.data["/lib/upgrade/keep.d/meshcache"].content, configPath+"\n", "/etc/meshcache/\n")
	program, err := elf.NewFile(strings.NewReader(a.data[binaryPath].content))
	rig.Must(t, err)
	if program.Section(".interp") != nil || a.data[binaryPath].content != read(t, dist(t), arch, agent) {
		t.Error("the binary is not static, or not the one beside the package")
	}
}

func TestChecksums(t *testing.T) {
	t.Parallel()
	if got := strings.Count(output(t, command(dist(t), "sha256sum", "--strict", "-c", "SHA256SUMS")), ": OK\n"); got != 3*len(emulators)+2 {
		t.Errorf("%d files have a checksum", got)
	}
}

func TestMIPSBinariesFitSmallFlash(t *testing.T) {
	t.Parallel()
	for _, arch := range []string{bigEndian, mipsel} {
		plain, packed := len(read(t, dist(t), arch, agent)), len(output(t, command(dist(t), "xz", "-c", arch+"/"+agent)))
		if t.Logf("%s: %d bytes, %d with xz", arch, plain, packed); plain > 16_000_000 || packed > 4_000_000 {
			t.Error("the limits are 16,000,000 and 4,000,000")
		}
	}
}

// The copy has another path, other dates and modes, and no repository.
func TestBuildIsReproducible(t *testing.T) {
	t.Parallel()
	first, copied := read(t, dist(t), "SHA256SUMS"), t.TempDir()
	output(t, command(rig.Root(), "sh", "-ec", `umask 077
		git ls-files -coz --exclude-standard | tar --null -T - --ignore-failed-read -c | tar -C "$1" -xm --no-same-permissions
		cd "$1"; TZ=Asia/Tokyo GOMIPS=hardfloat "$2" -version "$3" -arch "$4"`, "-", copied, crossTool(t), version, mipsel))
	second := strings.SplitAfter(read(t, copied, "dist", "SHA256SUMS"), "\n")
	if contains(t, "the first build", first, second...); len(second) != 6 {
		t.Errorf("the second build wrote %q", second)
	}
}

// The feed's Makefiles are run by make, with a few lines in place of the SDK.
func TestFeedInstallsTheSameFiles(t *testing.T) {
	t.Parallel()
	for name, want := range wanted {
		sdk := t.TempDir()
		write(t, sdk+"/rules.mk", "INCLUDE_DIR:=$(TOPDIR)\nPKG_BUILD_DIR:=$(TOPDIR)/build\nCP:=cp -fpR\n"+
			"INSTALL_DIR:=install -d\nINSTALL_BIN:=install\nINSTALL_DATA:=install -m0644\n", 0o644)
		write(t, sdk+"/feeds/packages/lang/golang/golang-package.mk", "GO_PKG_BUILD_BIN_DIR:="+filepath.Join(dist(t), mipsel), 0o644)
		write(t, sdk+"/package.mk", "define BuildPackage\n$(eval $(Package/$(1)))\nall:\n\tmkdir $(TOPDIR)/root\n\t$(Build/Prepare)\n"+
			"\t$(call Package/$(1)/install,$(TOPDIR)/root)\n\t@echo $(PKG_VERSION) needs $$(DEPENDS).\nendef\n", 0o644)
		said := output(t, command(filepath.Join(rig.Root(), "openwrt", name), "make", "-s", "TOPDIR="+sdk))
		if !regexp.MustCompile(`^\d[\d.]+ needs ` + regexp.QuoteMeta("+"+strings.Join(want.depends, " +")) + `\.\n$`).MatchString(said) {
			t.Errorf("%s says %q", name, said)
		}
		installed := output(t, command(sdk+"/root", "find", ".", "-not", "-type", "d", "-printf", `/%P %m\n`))
		for path, mode := range want.modes {
			contains(t, name, installed, fmt.Sprintf("%s %o\n", path, mode))
		}
		if strings.Count(installed, "\n") != len(want.modes) {
			t.Errorf("%s installs more:\n%s", name, installed)
		}
		if name == agent {
			output(t, command(sdk+"/build", "go", "list", "-deps", "./cmd/meshcache"))
			// An SDK brings its own Go, and fetches no other.
			if goLine := regexp.MustCompile(`(?m)^go .*`).FindString(read(t, sdk, "build", "go.mod")); !strings.HasSuffix(goLine, ".0") {
				t.Errorf("go.mod asks for a patch release: %s", goLine)
			}
		}
	}
}

func TestScriptsAreSound(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	var scripts []string
	for _, format := range formats {
		for name, arch := range map[string]string{agent: native, luci: "all"} {
			a := open(t, name, arch, format)
			maps.Copy(a.data, a.control)
			for path, f := range a.data {
				if strings.HasPrefix(f.content, "#!") {
					scripts = append(scripts, filepath.Join(dir, format, name, path))
					write(t, scripts[len(scripts)-1], f.content, 0o644)
				}
			}
		}
	}
	overlay := makeOverlay(t, t.TempDir(), "node", "-mesh-id", "expo")
	parts, _ := filepath.Glob(overlay + "/lib/meshcache/venue/[^s]*")
	scripts = append(append(scripts, parts...), overlay+"/lib/meshcache/venue/system", overlay+firstBootPath, overlay+hotplugPath, overlay+"/../make-image")
	if len(scripts) != 25 {
		t.Errorf("found these scripts: %q", scripts)
	}
	output(t, command(dir, append([]string{"shellcheck"}, scripts...)...))
	for _, script := range scripts {
		output(t, command(dir, "busybox", "ash", "-n", script))
	}
}

func TestPackagedConfigIsTheReference(t *testing.T) {
	t.Parallel()
	root := open(t, agent, native, "ipk").unpack(t, t.TempDir())
	output(t, command(root, root+binaryPath, "check", "-config", root+configPath))

	all := regexp.MustCompile(`(?m)^(\t?)#(option|list|config) `).ReplaceAllString(read(t, root, configPath), "$1$2 ")
	write(t, root+"/all", strings.Replace(all, "option key ''", "option key '"+meshKey+"'", 1), 0o600)
	output(t, command(root, root+binaryPath, "check", "-config", root+"/all"))

	// The agent names every choice when it is given something far from all.
	choices := func(config string) []string {
		write(t, root+"/wrong", config, 0o600)
		said, _ := command(root, root+binaryPath, "check", "-config", root+"/wrong").CombinedOutput()
		_, list, found := strings.Cut(strings.TrimSpace(string(said)), ", of: ")
		if !found {
			t.Fatalf("no choices in %q", said)
		}
		return strings.Split(list, ", ")
	}
	for _, kind := range choices("config zzzzzzzzzz") {
		var sections string
		for section := range strings.SplitSeq(all, "\nconfig ") {
			if strings.Fields(section)[0] == kind {
				sections += strings.ReplaceAll(section, "\tlist ", "\toption ")
			}
		}
		for _, option := range choices("config " + kind + "\noption zzzzzzzzzz 1") {
			contains(t, "section "+kind, sections, "\toption "+option+" ")
		}
	}
}

package fleet

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const luciPlugin = "/usr/libexec/rpcd/luci.meshcache"

// Upgrade installs the packages from a folder that "go run ./cross" wrote. For
// "" that is the folder around the venue's, or else dist.
func (v Venue) Upgrade(ctx context.Context, packages string) error {
	r, err := v.begin()
	if err != nil {
		return err
	}
	if packages == "" {
		packages = "dist"
		if around := r.inFolder(".."); exists(filepath.Join(around, sumsName)) {
			packages = around
		}
	}
	if !exists(packages) {
		return fmt.Errorf("there is no folder %s; build the packages with \"go run ./cross\", and name their folder with -packages", packages)
	}
	if err := r.survey(ctx, true); err != nil || len(r.aps) == 0 {
		return r.end(err)
	}
	return r.end(r.upgrade(ctx, packages))
}

func (r *run) upgrade(ctx context.Context, dir string) error {
	kind := func(a *ap) string { return a.arch + " " + a.format }
	releases := map[string]release{}
	var (
		behind   []*ap
		mistakes error
	)
	for _, a := range r.aps {
		found, known := releases[kind(a)]
		if !known {
			var err error
			if found, err = findRelease(dir, a.arch, a.format); err != nil {
				mistakes = errors.Join(mistakes, fmt.Errorf("for %s: %w", a, err))
			}
			releases[kind(a)] = found
		}
		if a.status == nil || releaseOf(a.status.Version) != found.version {
			behind = append(behind, a)
		}
	}
	if mistakes != nil {
		return errors.Join(mistakes, errors.New("nothing was changed"))
	}
	if len(behind) > 0 {
		r.showGrouped(behind, func(a *ap) string {
			from := "not running"
			if a.status != nil {
				from = plain(a.status.Version)
			}
			return fmt.Sprintf("  %s becomes %s, from %s", from, releases[kind(a)].version, releases[kind(a)].path)
		})
		if proceed, err := r.mayChange(); !proceed {
			return err
		}
		if err := r.roll(ctx, behind, rollout{kind: kind, cautious: true, change: func(ctx context.Context, a *ap) (string, error) {
			return "runs " + releases[kind(a)].version, r.install(ctx, a, releases[kind(a)])
		}}); err != nil {
			return err
		}
	}
	r.say(fmt.Sprintf("Up to date: %s, of which %d changed.", count(len(r.aps), "AP"), len(behind)))
	return nil
}

func (r *run) install(ctx context.Context, a *ap, rel release) error {
	files := tree{"/meshcache." + a.format: rel.agent}
	if _, err := a.ask(ctx, "test -e "+luciPlugin); err == nil && rel.luci != nil {
		files["/luci-app-meshcache."+a.format] = rel.luci
	}
	before, _ := a.askStatus(ctx) // an agent that is not running has no health to keep
	if err := newJob().run(ctx, a, files, "install", a.format); err != nil {
		return err
	}
	if err := (&proof{before: before, version: rel.version}).await(ctx, a, r.Patience); err != nil {
		return fmt.Errorf("it has not come back healthy: %w", err)
	}
	return nil
}

// releaseOf leaves out the commit, which a package's version does not have.
func releaseOf(version string) string {
	number, _, _ := strings.Cut(strings.TrimPrefix(version, "v"), "+")
	return number
}

// A release is the packages for one architecture and package manager.
type release struct {
	version, path string
	agent, luci   []byte // luci is nil if there is none
}

const sumsName = "SHA256SUMS"

var archPattern = regexp.MustCompile(`^\w[\w.-]*$`)

func findRelease(dir, arch, format string) (rel release, err error) {
	if !archPattern.MatchString(arch) {
		return rel, errors.New("its /etc/openwrt_release names no architecture")
	}
	name, version, err := findPackage(dir, arch, "meshcache", format)
	if err != nil {
		return rel, err
	}
	rel.version, rel.path = version, filepath.Join(dir, name)
	rel.agent, err = readPackage(dir, name)
	if luci, luciVersion, _ := findPackage(dir, "all", "luci-app-meshcache", format); err == nil && luciVersion == version {
		rel.luci, err = readPackage(dir, luci)
	}
	return rel, err
}

func findPackage(dir, arch, stem, format string) (name, version string, err error) {
	pattern := regexp.MustCompile(`^` + stem + `[_-](\d[\d.]*)-r?\d+(?:_.+)?\.` + format + `$`)
	entries, _ := os.ReadDir(filepath.Join(dir, arch))
	for _, entry := range entries {
		match := pattern.FindStringSubmatch(entry.Name())
		if match == nil {
			continue
		}
		if name != "" {
			return "", "", fmt.Errorf("%s has both %s and %s; keep one", filepath.Join(dir, arch), version, match[1])
		}
		name, version = filepath.Join(arch, entry.Name()), match[1]
	}
	if name == "" {
		return "", "", fmt.Errorf("%s has no .%s; build one with: go run ./cross -arch %s", filepath.Join(dir, arch), format, arch)
	}
	return name, version, nil
}

// readPackage refuses a file that SHA256SUMS lists with another sum.
func readPackage(dir, name string) ([]byte, error) {
	content, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		return nil, err
	}
	sums, _ := os.ReadFile(filepath.Join(dir, sumsName))
	fields := strings.Fields(string(sums))
	if at := slices.Index(fields, filepath.ToSlash(name)); at > 0 && fields[at-1] != sum(content) {
		return nil, fmt.Errorf("%s does not have the sum that %s lists; build or copy it again", filepath.Join(dir, name), sumsName)
	}
	return content, nil
}

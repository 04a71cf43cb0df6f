package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A release is all that a build takes from outside the source.
type release struct {
	// number has only digits and dots, which opkg and apk order alike.
	number string
	commit string // "" on a clean tag
	date   time.Time
}

// version is what "meshcache version" prints.
func (r release) version() string { return strings.TrimSuffix(r.number+"+"+r.commit, "+") }

var (
	numberPattern   = regexp.MustCompile(`^v?(\d+(?:\.\d+)*)$`)
	describePattern = regexp.MustCompile(`^(?:v(\d+\.\d+\.\d+)-(\d+)-g)?([0-9a-f]+)(\.dirty)?$`)
)

// findRelease numbers a commit by the last tag and the commits since: 1.2.3.4
// is the fourth after v1.2.3. A tree that git knows nothing of is 0.0.0.
func findRelease(root, given string) (release, error) {
	git := func(args ...string) string {
		// Naming the folder keeps git from finding a repository around the tree.
		cmd := exec.Command("git", append([]string{"--git-dir", filepath.Join(root, ".git"), "--work-tree", root}, args...)...)
		out, _ := cmd.Output()
		return strings.TrimSpace(string(out))
	}
	r := release{number: "0.0.0"}
	described := git("describe", "--tags", "--long", "--always", "--abbrev=10", "--dirty=.dirty", "--match=v[0-9]*.[0-9]*.[0-9]*", "--exclude=v*[!0-9.]*", "--exclude=*.*.*.*")
	if m := describePattern.FindStringSubmatch(described); m != nil {
		tag, since, hash, dirty := m[1], m[2], m[3], m[4]
		if tag == "" {
			tag, since = r.number, git("rev-list", "--count", "HEAD")
		}
		r.number = tag
		if since != "0" {
			r.number += "." + since
		}
		if since != "0" || dirty != "" {
			r.commit = hash + dirty
		}
	}
	if given != "" {
		m := numberPattern.FindStringSubmatch(given)
		if m == nil {
			return r, fmt.Errorf("-version %q is not one that both opkg and apk take; write numbers and dots, like 1.2.0", given)
		}
		r.number, r.commit = m[1], ""
	}
	epoch := cmp.Or(os.Getenv("SOURCE_DATE_EPOCH"), git("log", "-1", "--no-show-signature", "--format=%ct"), "0")
	seconds, err := strconv.ParseUint(epoch, 10, 32)
	if err != nil {
		return r, fmt.Errorf("SOURCE_DATE_EPOCH is %q, and must be seconds since 1970", epoch)
	}
	r.date = time.Unix(int64(seconds), 0).UTC()
	return r, nil
}

//go:build system

package content

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"meshcache/tests/internal/rig"
)

// publish builds a package, puts it into a repository under a file name, and rewrites the index.
const publish = `cd %s; v=%d; deb=pool/main/%s
	mkdir -p p/DEBIAN pool/main dists/expo/main/binary-all
	printf 'Package: badge\nVersion: %%s\nArchitecture: all\nMaintainer: meshcache\nDescription: test\n' $v >p/DEBIAN/control
	head -c 3000000 /dev/urandom >p/payload
	index=main/binary-all/Packages
	dpkg-deb -Znone --root-owner-group -b p $deb
	{ cat p/DEBIAN/control; printf 'Filename: %%s\nSize: %%s\nSHA256: %%.64s\n' $deb $(stat -c %%s $deb) "$(sha256sum $deb)"; } >dists/expo/$index
	cd dists/expo
	printf 'Suite: expo\nDate: %%s\nComponents: main\nArchitectures: all\nSHA256:\n %%.64s %%s %%s\n' \
		"$(date -Ru -d "$((10-v)) days ago")" "$(sha256sum $index)" $(stat -c %%s $index) $index >Release
	touch -d "$((10-v)) days ago" Release $index ../../$deb`

// download runs a real apt-get, with all of its state in one folder.
const download = `cd %s; mkdir -p lists/partial none preferences.d; rm -f *.deb
	echo 'deb [trusted=yes arch=all] http://` + rig.WebName + `/ expo main' >sources.list
	printf 'Dir::Etc "%%s"; Dir::Etc::parts "none"; Dir::State "%%s"; Dir::State::status "/dev/null"; Dir::Cache "%%s"; APT::Sandbox::User "root";' $PWD $PWD $PWD >apt.conf
	export APT_CONFIG=$PWD/apt.conf
	apt-get -qq -o APT::Update::Error-Mode=any update >&2; apt-get -qq download badge >&2; ls *.deb`

func TestAptThroughTwoAPs(t *testing.T) {
	repository, machine := t.TempDir(), (*rig.Host)(nil)
	var packages atomic.Int32
	e := newExpo(t, 2, "list preset apt", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, ".deb") && r.Header.Get("If-Modified-Since") == "" {
			packages.Add(1)
		}
		http.FileServer(http.Dir(repository)).ServeHTTP(w, r)
	}))
	homes := []string{t.TempDir(), t.TempDir()}
	for version := 1; version <= 2; version++ {
		machine.Sh(t, fmt.Sprintf(publish, repository, version, fmt.Sprintf("badge_%d_all.deb", version)))
		for i, ap := range e.aps {
			if got := ap.Visitor.Sh(t, fmt.Sprintf(download, homes[i])); !strings.Contains(got, fmt.Sprintf("badge_%d_all.deb", version)) {
				t.Errorf("behind AP %d apt got %q, want version %d", i, got, version)
			}
		}
		if got := packages.Load(); got != int32(version) {
			t.Fatalf("the origin has sent %d packages for %d versions", got, version)
		}
	}
	if second := e.agents[1].Status(); second.Requests.Peer < 2 || second.Bytes.Uplink > 10_000 {
		t.Fatalf("the second AP had %d peer hits and %d bytes from the uplink", second.Requests.Peer, second.Bytes.Uplink)
	}
}

// wantPackage has the visitor of each AP download the package, which must be the repository's.
func (e *expo) wantPackage(homes []string, published string) {
	e.t.Helper()
	for i, ap := range e.aps {
		script := fmt.Sprintf(download+"; cmp *.deb %s", homes[i], published)
		if output, err := ap.Visitor.Command("sh", "-ec", script).CombinedOutput(); err != nil {
			e.t.Errorf("behind AP %d: %v\n%s", i, err, output)
		}
	}
}

// Only the official archives promise that a file in the pool never changes.
func TestAptGetsAPackageRebuiltUnderItsName(t *testing.T) {
	for name, cacheControl := range map[string][]string{"default headers": nil, "no-cache": {"no-cache"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			repository, homes := t.TempDir(), []string{t.TempDir(), t.TempDir()}
			e := newExpo(t, 2, "list preset apt", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				w.Header()["Cache-Control"] = cacheControl
				http.FileServer(http.Dir(repository)).ServeHTTP(w, r)
			}))
			for build := 1; build <= 2; build++ {
				e.Web.Sh(t, fmt.Sprintf(publish, repository, build, "app_amd64.deb"))
				e.wantPackage(homes, repository+"/pool/main/app_amd64.deb")
			}
		})
	}
}

func TestAPortalsPageNeverBecomesThePackage(t *testing.T) {
	t.Parallel()
	const name = "badge_1_all.deb"
	repository, homes := t.TempDir(), []string{t.TempDir(), t.TempDir()}
	var admitted atomic.Bool
	e := newExpo(t, 2, "list preset apt", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if admitted.Load() || !strings.HasSuffix(r.URL.Path, ".deb") {
			http.FileServer(http.Dir(repository)).ServeHTTP(w, r)
			return
		}
		w.Header().Set("Content-Type", "text/html")
		w.Header().Set("Cache-Control", "no-cache")
		_, _ = io.WriteString(w, "<h1>Accept the terms of this network</h1>")
	}))
	e.Web.Sh(t, fmt.Sprintf(publish, repository, 1, name))
	output, err := e.aps[0].Visitor.Command("sh", "-ec", fmt.Sprintf(download, homes[0])).CombinedOutput()
	if err == nil || !strings.Contains(string(output), "Failed to fetch http://"+rig.WebName+"/pool/main/"+name) {
		t.Fatalf("apt did not meet the portal: %v\n%s", err, output)
	}
	admitted.Store(true)
	e.wantPackage(homes, repository+"/pool/main/"+name)
}

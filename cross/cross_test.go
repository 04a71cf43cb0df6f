package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestVersionComesFromGit(t *testing.T) {
	t.Setenv("SOURCE_DATE_EPOCH", "")
	t.Setenv("GIT_CONFIG_GLOBAL", os.DevNull)
	t.Setenv("GIT_COMMITTER_DATE", "@1700000000 +0900")
	root := t.TempDir()
	const commit = "echo x >>file; git add file; git -c user.name=t -c user.email=t@example.com commit -qm x"
	for _, step := range []struct{ script, version string }{
		{":", `0\.0\.0`},
		{"git init -q", `0\.0\.0`},
		{commit + ";" + commit, `0\.0\.0\.2\+\w{10}`},
		{"git tag v1.10.0", `1\.10\.0`},
		{"echo y >>file", `1\.10\.0\+\w{10}\.dirty`},
		{commit + "; git tag v2.0.0-rc1; git tag v2; git tag nightly", `1\.10\.0\.1\+\w{10}`},
	} {
		cmd := exec.Command("sh", "-ec", step.script)
		cmd.Dir = root
		must(t, cmd.Run())
		if r, err := findRelease(root, ""); err != nil || !regexp.MustCompile("^"+step.version+"$").MatchString(r.version()) {
			t.Errorf("after %q the version is %s, %v", step.script, r.version(), err)
		}
	}
	if r, _ := findRelease(root, "v3.1"); r.version() != "3.1" || r.date.Unix() != 1700000000 {
		t.Errorf("with a given version: %+v", r)
	}
	if _, err := findRelease(root, "1.0-beta"); err == nil {
		t.Error("a version that apk refuses was taken")
	}
	inner := filepath.Join(root, "unpacked")
	must(t, os.Mkdir(inner, 0o755))
	if r, _ := findRelease(inner, ""); r.version() != "0.0.0" {
		t.Errorf("a tree inside another project's repository is %s", r.version())
	}
}

func goodVenue() venue { return venue{meshID: "expo", role: "node", band: "5g", lan: "10.77.0.1/16"} }

func TestVenueMistakesAreNamed(t *testing.T) {
	for flag, spoil := range map[string]func(*venue){
		"-mesh-id":                   func(v *venue) { v.meshID = strings.Repeat("é", 17) },
		"-ssid":                      func(v *venue) { v.ssid = "two\nlines" },
		"-role":                      func(v *venue) { v.role = "../node" },
		"-wifi-key":                  func(v *venue) { v.wifiKey = "short" },
		"-band":                      func(v *venue) { v.band = "6g" },
		"-channel":                   func(v *venue) { v.channel = 52 },
		"-country":                   func(v *venue) { v.country = "Germany" },
		"-lan":                       func(v *venue) { v.lan = "10.0.0.1" },
		"-lan must":                  func(v *venue) { v.lan = "10.0.0.0/16" },
		"-lan must be":               func(v *venue) { v.lan = "127.0.0.1/16" },
		"-visitors":                  func(v *venue) { v.visitors = -1 },
		"-visitors must be 1 to 235": func(v *venue) { v.lan, v.visitors = "10.0.0.1/24", 236 },
		"-profile":                   func(v *venue) { v.profile = "$(shell id)" },
		"-packages":                  func(v *venue) { v.additional = "a;b" },
	} {
		v := goodVenue()
		spoil(&v)
		if err := v.settle(); err == nil || !strings.HasPrefix(err.Error(), flag) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s: %v", flag, err)
		}
	}
}

func TestLeasesStayInsideTheNetwork(t *testing.T) {
	v := goodVenue()
	v.lan = "192.168.9.1/24"
	must(t, v.settle())
	if got := v.settings(keys{}); !strings.Contains(got, "NETMASK='255.255.255.0'\nFIRST_LEASE='20'\nLEASES='235'\n") {
		t.Error(got)
	}
}

func TestKeysAreMadeOnce(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "venue")
	first, err := loadKeys(dir)
	must(t, err)
	again, _ := loadKeys(dir)
	other, _ := loadKeys(t.TempDir())
	if again != first || other.cache == first.cache || first.radio == first.cache {
		t.Errorf("%v, then %v; and for another venue %v", first, again, other)
	}
	path := filepath.Join(dir, keysName)
	if info, _ := os.Stat(path); info.Mode() != 0o600 {
		t.Errorf("the keys have mode %v", info.Mode())
	}
	must(t, os.WriteFile(path, []byte("config keys\n"), 0o600))
	if _, err := loadKeys(dir); err == nil {
		t.Error("a damaged file was replaced, which would split the venue")
	}
}

func TestBothRolesTakeTheOrganisersConfig(t *testing.T) {
	dir, v := t.TempDir(), goodVenue()
	must(t, v.settle())
	must(t, v.writeOverlay("..", dir))
	const edited = "config meshcache\n\tlist preset apt\n"
	must(t, os.WriteFile(filepath.Join(dir, "meshcache.conf"), []byte(edited), 0o600))
	for _, v.role = range []string{"node", "gateway"} {
		must(t, v.writeOverlay("..", dir))
		if got, _ := os.ReadFile(filepath.Join(dir, v.role, "files", configPath)); string(got) != edited {
			t.Errorf("the %s has %q", v.role, got)
		}
	}
}

func TestImagesArePrivateInAnOpenFolder(t *testing.T) {
	dir, v := t.TempDir(), goodVenue()
	must(t, os.Chmod(dir, 0o755))
	must(t, v.settle())
	must(t, v.writeOverlay("..", dir))
	if info, err := os.Stat(filepath.Join(dir, v.role)); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("the folder of the images is %v, %v", info, err)
	}
}

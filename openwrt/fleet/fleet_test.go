package fleet

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/crypto/ssh"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func folderWith(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, content := range files {
		must(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	return dir
}

func TestBridgingHonoursOnlyWhatTheAPAlreadyDoes(t *testing.T) {
	const wanted = "config mesh\n\toption key new\n\toption accept_key spare\nconfig tastes"
	for present, want := range map[string][]string{
		"config mesh\noption key \"it's old\"\nlist accept_key older": {"new", "spare", "it's old", "older"},
		"config mesh\noption key new\nlist accept_key old":            {"new", "spare", "old"},
		"config mesh\noption key spare":                               {"new", "spare"},
		"config mesh\noption key ''":                                  {"new", "spare"},
		"not 'uci":                                                    {"new", "spare"},
	} {
		bridged, err := bridging(wanted, present)
		again, _ := bridging(wanted, bridged)
		if err != nil || !slices.Equal(honouredKeys(bridged), want) || again != bridged || len(want) == 2 && bridged != wanted {
			t.Errorf("from %q: %q, %v", present, bridged, err)
		}
	}
	if bridged, err := bridging("config mesh; option key new; config tastes", "config mesh; option key old"); err == nil {
		t.Errorf("the key went to another section: %q", bridged)
	}
}

func TestDifferencesShowNoSecret(t *testing.T) {
	got := differences(
		"config meshcache main\noption admin_token hush\noption disk_size 1G\nconfig mesh mesh\nlist accept_key hush\nconfig rule\nlist host a",
		"config meshcache main\noption admin_token shh\noption disk_size 2G\nconfig mesh mesh\noption key shh\nconfig rule\nlist host a\nlist host '\x1bb'\nconfig tastes")
	if diff := cmp.Diff([]string{
		"~ main.admin_token changes", "~ main.disk_size '1G' becomes '2G'", "+ mesh.key (secret)", `~ @rule[0].host 'a' becomes 'a' '\x1bb'`,
		"+ @tastes[0]", "- mesh.accept_key (secret)",
	}, got); diff != "" {
		t.Error(diff)
	}
}

func issue(t *testing.T, host string, life time.Duration) (certificate, key []byte) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{DNSNames: []string{host}, NotBefore: time.Now().Add(-48 * time.Hour), NotAfter: time.Now().Add(life)}
	certificate, err = x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	must(t, err)
	key, err = x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	return certificate, key
}

func TestMistakesAreFoundOnTheLaptop(t *testing.T) {
	const site = "config site expo\nlist host app.expo.example\noption cert /etc/meshcache/expo.crt\noption key /etc/meshcache/expo.key\n"
	armour := func(certificate, key []byte) (string, string) {
		return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})), string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	}
	der, keyDER := issue(t, "*.expo.example", time.Hour)
	good, key := armour(der, keyDER)
	other, otherKey := armour(issue(t, "other.example", time.Hour))
	expired, expiredKey := armour(issue(t, "app.expo.example", -time.Hour))
	const overlay = "/files/etc/meshcache/expo.crt"
	for _, c := range []struct {
		config string
		files  map[string]string
		want   string
	}{
		{site, map[string]string{"expo.crt": good, "expo.key": key, "node" + overlay: expired}, ""},
		{site, map[string]string{"expo.crt": "\ufeff" + strings.ReplaceAll(other+good, "\n", "\r\n"), "expo.key": key}, ""},
		{site, map[string]string{"expo.crt": string(der), "expo.key": string(keyDER)}, ""},
		{site, map[string]string{"expo.crt": good}, ""},
		{site + "option enabled 0", map[string]string{"expo.crt": expired}, ""},
		{site, map[string]string{"expo.crt": good, "expo.key": otherKey}, "does not match its key"},
		{site, map[string]string{"expo.crt": other, "expo.key": otherKey}, "does not cover app.expo.example"},
		{site, map[string]string{"expo.crt": expired, "expo.key": expiredKey}, "expo.crt expired on"},
		{site, map[string]string{"expo.crt": good, "expo.key": "-----BEGIN ENCRYPTED PRIVATE KEY-----"}, "openssl pkey"},
		{site, map[string]string{"expo.crt": "0\x82 a PKCS#12 file"}, "openssl pkcs12"},
		{site, map[string]string{"node" + overlay: good, "gateway" + overlay: other}, "differ; put the right one beside"},
		{site + "config site\noption cert /etc/ssl/expo.crt", map[string]string{"expo.crt": good}, "give the two files different names"},
		{"config site\noption cert expo.crt", nil, `meshcache.conf:2: option cert: "expo.crt" is no path for a file on the APs`},
		{"config site\noption cert /etc/meshcache/../passwd", nil, "is no path"},
		{"config site\n\noption 'open", nil, "meshcache.conf:3: the ' quote is never closed"},
		{"# nothing", nil, "has no sections"},
	} {
		dir := folderWith(t, c.files)
		r := run{Venue: Venue{Folder: dir, Config: filepath.Join(dir, configName)}}
		must(t, os.WriteFile(r.Config, []byte("\ufeff"+strings.ReplaceAll(c.config, "\n", "\r\n")), 0o600))
		if b, err := r.readBundle(); c.want == "" && (err != nil || b.config != c.config) || c.want != "" && (err == nil || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("got %v; want %q", err, c.want)
		}
	}
	for _, config := range []string{"config meshcache\noption name hall", "config mesh\noption address 10.0.0.2"} {
		if (&bundle{config: config}).forMany() == nil {
			t.Errorf("%q is taken for many APs", config)
		}
	}
}

func TestTheRightPackageIsFound(t *testing.T) {
	dir := folderWith(t, map[string]string{
		"mips_24kc/meshcache_1.2.0.4-r1_mips_24kc.ipk": "mips ipk", "mips_24kc/meshcache-1.2.0.4-r1.apk": "mips apk", "mips_24kc/meshcache": "",
		"all/luci-app-meshcache-1.2.0.4-r1.apk": "luci apk", "all/luci-app-meshcache_1.1-r1_all.ipk": "stale",
		"x86_64/meshcache_1-r1_x86_64.ipk": "", "x86_64/meshcache_2-r1_x86_64.ipk": "",
	})
	for kind, want := range map[[2]string]string{
		{"mips_24kc", "ipk"}: "1.2.0.4 mips ipk ", {"mips_24kc", "apk"}: "1.2.0.4 mips apk luci apk", {"x86_64", "ipk"}: "has both 1 and 2; keep one",
		{"mipsel_24kc", "ipk"}: "-arch mipsel_24kc", {"../x86_64", "ipk"}: "names no architecture",
	} {
		rel, err := findRelease(dir, kind[0], kind[1])
		got := rel.version + " " + string(rel.agent) + " " + string(rel.luci)
		if err != nil {
			got = err.Error()
		}
		if !strings.HasSuffix(got, want) {
			t.Errorf("%s: %q", kind, got)
		}
	}
	if got := releaseOf("1.2.0.4+0123456789.dirty"); got != "1.2.0.4" {
		t.Error(got)
	}
}

func TestProof(t *testing.T) {
	healthy := func(second int) *status {
		s := &status{Version: "2", Uptime: int64(100 + second), Problems: []problem{{"storage", "warning", "no disk"}}}
		s.Mesh.Members, s.Mesh.Control.Received = make([]member, 5), uint64(second)
		return s
	}
	for want, change := range map[string]func(s *status, second int){
		"":                      func(s *status, _ int) { s.Problems = append(s.Problems, problem{"uplink", "error", "down"}) },
		"hears no other AP":     func(s *status, second int) { s.Mesh.Control.Received = uint64(min(second, 1)) },
		"sees 1 of the 4":       func(s *status, _ int) { s.Mesh.Members = s.Mesh.Members[:2] },
		"refuses the config":    func(s *status, _ int) { s.ReloadError = "no" },
		"still in force":        func(s *status, _ int) { s.ConfigSum = "former" },
		"cannot serve the site": func(s *status, _ int) { s.Sites = []siteStatus{{Name: "expo", Problem: "no key"}} },
		"browsers would refuse": func(s *status, _ int) { s.Sites = []siteStatus{{Name: "expo", Warning: "no chain"}} },
		"not intercepting":      func(s *status, _ int) { s.Problems = []problem{{"intercept", "error", "not intercepting"}} },
		"disk is gone":          func(s *status, _ int) { s.Problems = []problem{{"storage", "error", "disk is gone"}} },
		"keeps starting again":  func(s *status, second int) { s.Uptime = int64(second % 3) },
	} {
		p, err := proof{before: healthy(0), configSum: "new"}, errors.New("no look")
		for second := 0; second <= 9 && err != nil; second++ {
			s := healthy(second)
			change(s, second)
			err = p.look(s)
		}
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
	}
}

func hostKey(t testing.TB, seed byte) ssh.PublicKey {
	key, err := ssh.NewPublicKey(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize)).Public())
	must(t, err)
	return key
}

func rosterLine(t testing.TB, start string, seed byte, name string) string {
	return start + " " + strings.TrimSpace(string(ssh.MarshalAuthorizedKey(hostKey(t, seed)))) + " " + name + "\n"
}

func TestAnAPIsKnownByItsKey(t *testing.T) {
	r, err := parseRoster("f", []byte("# mine\r\n"+rosterLine(t, "10.0.0.1", 1, "Hall A")+rosterLine(t, "[10.0.0.2]:2222", 2, "b")+rosterLine(t, "@revoked 10.0.0.3", 3, "c")))
	must(t, err)
	for _, c := range []struct {
		address string
		seed    byte
		want    standing
	}{{"10.0.0.1:22", 2, trusted}, {"10.0.0.2:2222", 1, trusted}, {"10.0.0.1:22", 9, changed}, {"10.0.0.1:22", 3, revoked}, {"10.0.0.3:22", 9, stranger}} {
		if got := r.judge(c.address, hostKey(t, c.seed)); got != c.want {
			t.Errorf("%+v: %d", c, got)
		}
	}
	r.note("10.0.0.7:22", hostKey(t, 1), "")
	r.note("10.0.0.8:22", hostKey(t, 1), "a clone\n@revoked")
	want := "# mine\n" + rosterLine(t, "10.0.0.7", 1, "Hall A") + rosterLine(t, "[10.0.0.2]:2222", 2, "b") +
		rosterLine(t, "@revoked 10.0.0.3", 3, "c") + rosterLine(t, "10.0.0.8", 1, "a clone; @revoked")
	if diff := cmp.Diff(want, string(r.format())); diff != "" {
		t.Error(diff)
	}
	if _, err := parseRoster("f", []byte("\n"+rosterLine(t, "@revoke 10.0.0.3", 3, "c"))); err == nil || !strings.HasPrefix(err.Error(), "f:2:") {
		t.Error("a misspelt marker gives", err)
	}
}

func FuzzRoster(f *testing.F) {
	f.Add([]byte(rosterLine(f, "@revoked [fd00::1]:2222", 1, "Hall A") + "# note"))
	f.Fuzz(func(t *testing.T, file []byte) {
		if r, err := parseRoster("f", file); err == nil {
			if again, err := parseRoster("f", r.format()); err != nil || len(again.entries) != len(r.entries) {
				t.Errorf("%q is saved as %q: %v", file, r.format(), err)
			}
		}
	})
}

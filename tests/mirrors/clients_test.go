//go:build system

package mirrors

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"html"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

const (
	// mirrorAddress is the one that the mirrors' names have. No server is there.
	mirrorAddress = "203.0.113.1"
	eventDomain   = ".event.example"
)

// A client installs a package in an empty home, and compares what it got with $PAYLOAD.
type client struct {
	name, kind string
	step       int // of the mirror's page
	script     string
	lockFile   string
	size       int64
}

const (
	manifest = `echo '{}' >package.json; `
	project  = `echo '<project><modelVersion>4.0.0</modelVersion><groupId>a</groupId><artifactId>b</artifactId><version>1</version>
		<build><extensions><extension><groupId>example.expo</groupId><artifactId>badge</artifactId><version>[1,2)</version></extension></extensions></build>
		</project>' >pom.xml; `
)

func stock(s *shelf, imageSize int64) []client {
	return []client{
		{"skopeo", "oci", 2, "skopeo --insecure-policy copy docker://" + imagesHost + "/" + repository + ":v1 dir:image; cmp $PAYLOAD image/" + sum(payload), "", imageSize},
		{"npm", "npm", 0, manifest + "npm install @expo/badge; cmp $PAYLOAD node_modules/@expo/badge/payload", "package-lock.json", s.addNPM("@expo/badge", payload)},
		{"pnpm", "npm", 0, manifest + "pnpm add @expo/lanyard; cmp $PAYLOAD node_modules/@expo/lanyard/payload", "pnpm-lock.yaml", s.addNPM("@expo/lanyard", payload)},
		{"pip", "pypi", 0, "pip3 install --target lib Badge; cmp $PAYLOAD lib/badge/payload", "", s.addWheel()},
		{"go", "go", 0, "go mod init a; go get expo.example/badge; cmp $PAYLOAD ~/go/pkg/mod/expo.example/badge@v1.0.0/payload", "go.sum", s.addModule()},
		{
			"cargo", "cargo", 0, `mkdir src; touch src/lib.rs; printf '[package]\nname="a"\nversion="1.0.0"\n[dependencies]\nbadge="1"\n' >Cargo.toml
			cargo fetch; tar xOf ~/.cargo/registry/cache/*/badge-1.0.0.crate badge-1.0.0/payload | cmp $PAYLOAD`, "Cargo.lock", s.addCrate(),
		},
		{
			"maven", "maven", 0, project + "mvn -B -C validate; grep -q payload ~/.m2/repository/example/expo/badge/1.0/badge-1.0.jar", "",
			s.addArtifact("example.expo", "badge", "1.0", entry{"payload", payload}) +
				s.addArtifact("org.codehaus.plexus", "plexus-utils", "1.1", entry{"empty", ""}), // which Maven adds to every extension
		},
	}
}

// A workshop is two APs that mirror one registry of each kind.
type workshop struct {
	*venue
	authority *rig.Credential
	clients   []client
	env       []string
	log       string // the first AP's access log
}

func newWorkshop(t *testing.T, s *shelf) *workshop {
	origins := map[string]string{
		"oci": "https://" + imagesHost, "npm": registryURL + "/npm", "pypi": registryURL, "go": registryURL + "/go/",
		"cargo": registryURL + "/cargo", "maven": registryURL + "/maven2",
	}
	var names []string
	for kind := range origins {
		names = append(names, kind+eventDomain)
	}
	w := &workshop{authority: rig.Issue(t, nil, "authority", time.Hour)}
	w.venue = newVenue(t, 2, fmt.Sprintf("%s %s %s\n%s %s", rig.WebAddress, registryHost, filesHost, mirrorAddress, strings.Join(names, " ")))
	ours, theirs := rig.Issue(t, w.authority, "event", time.Hour, names...), rig.Issue(t, w.authority, "web", time.Hour, registryHost, filesHost)
	mux := http.NewServeMux()
	mux.Handle("/", s)
	w.clients = stock(s, startImageRegistry(t, w.Web, theirs, mux))
	serveTLS(t, w.Web, theirs, mux)
	var sites string
	for kind, origin := range origins {
		sites += mirrorSection(kind+eventDomain, kind, origin, ours)
	}
	w.log = filepath.Join(t.TempDir(), "access.log")
	w.start("option access_log "+w.log, sites, "SSL_CERT_FILE="+w.authority.CertPath)
	w.env = clientEnvironment(t, w.authority.CertPath)
	return w
}

func mirrorSection(host, kind, origin string, c *rig.Credential) string {
	return fmt.Sprintf("config site\n list host %s\n option mirror %s\n option origin %s\n option cert %s\n option key %s\n", host, kind, origin, c.CertPath, c.KeyPath)
}

// clientEnvironment has none of this machine's own settings for any client.
func clientEnvironment(t *testing.T, authority string) []string {
	dir := t.TempDir()
	rig.Must(t, os.WriteFile(dir+"/payload", []byte(payload), 0o600))
	(*rig.Host)(nil).Sh(t, fmt.Sprintf("keytool -importcert -noprompt -file %s -keystore %s/roots -storepass secret", authority, dir))
	env := []string{
		"PATH=" + os.Getenv("PATH"), "RUSTUP_HOME=" + cmp.Or(os.Getenv("RUSTUP_HOME"), os.Getenv("HOME")+"/.rustup"), "PAYLOAD=" + dir + "/payload",
		"GOSUMDB=off", "GOTOOLCHAIN=local", "GOFLAGS=-modcacherw", "PIP_CONFIG_FILE=/dev/null", "PIP_DISABLE_PIP_VERSION_CHECK=1",
		"npm_config_globalconfig=" + dir + "/none", "npm_config_update_notifier=false", "NODE_COMPILE_CACHE=" + dir,
		"MAVEN_OPTS=-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Djavax.net.ssl.trustStorePassword=secret -Djavax.net.ssl.trustStore=" + dir + "/roots",
	}
	for _, name := range []string{"SSL_CERT_FILE", "NODE_EXTRA_CA_CERTS", "PIP_CERT", "CARGO_HTTP_CAINFO"} {
		env = append(env, name+"="+authority)
	}
	return env
}

func trusting(t testing.TB, host *rig.Host, address string, authority *rig.Credential) *http.Client {
	transport := host.Transport(t, address)
	transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
	transport.TLSClientConfig.RootCAs.AddCert(authority.Leaf)
	return &http.Client{Transport: transport}
}

var linesOfPage = regexp.MustCompile(`(?s)<pre>(.*?)</pre>`)

// install sets the client up with the line from the mirror's page, and nothing else.
func (w *workshop) install(t *testing.T, c client, ap int) {
	t.Helper()
	visitor, home := w.aps[ap].Visitor, t.TempDir()
	lines := linesOfPage.FindAllStringSubmatch(get(t, trusting(t, visitor, mirrorAddress, w.authority), "https://"+c.kind+eventDomain).body, -1)
	use, undo := html.UnescapeString(lines[2*c.step][1]), html.UnescapeString(lines[2*c.step+1][1])
	cmd := visitor.Command("timeout", "180", "bash", "-ec", strings.Join([]string{
		`shopt -s expand_aliases; MAVEN_OPTS+=" -Duser.home=$HOME"; mkdir work; cd work`, use, c.script, undo,
		"if { env; alias; cat ~/.m2/*.xml ~/.config/containers/*/*; } 2>/dev/null | grep -F " + eventDomain + "; then exit 1; fi",
	}, "\n"))
	cmd.Dir, cmd.Env = home, append([]string{"HOME=" + home}, w.env...)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("at AP %d: %v\n%s", ap, err, output)
	}
	if c.lockFile != "" {
		if lock, err := os.ReadFile(filepath.Join(home, "work", c.lockFile)); err != nil || strings.Contains(string(lock), eventDomain) {
			t.Errorf("%s: %v\n%s", c.lockFile, err, lock)
		}
	}
}

func TestRealClientsInstallThroughTwoAPs(t *testing.T) {
	t.Parallel()
	s := newShelf()
	s.indexes["/npm/huge"] = hugeDocument()
	w := newWorkshop(t, s)
	for _, c := range w.clients {
		t.Run(c.name, func(t *testing.T) {
			before := w.uplinkBytes(t)
			w.install(t, c, 0)
			w.awaitHints(t)
			w.install(t, c, 1)
			w.install(t, c, 0)
			wantOnce(t, w.uplinkBytes(t)-before, c.size)
		})
	}
	stale := time.After(11 * time.Second)
	t.Run("a 30 MB document", func(t *testing.T) { w.rewriteHuge(t, s.indexes["/npm/huge"]) })
	t.Run("pinning what the log lists", w.pinFromLog)
	<-stale
	w.Gateway.Sh(t, `nft 'add table inet cut; add chain inet cut wan { type filter hook forward priority 0; }
		add rule inet cut wan oifname wan drop; add rule inet cut wan iifname wan drop'`)
	t.Run("with the uplink cut", func(t *testing.T) {
		for i, c := range w.clients {
			t.Run(c.name, func(t *testing.T) {
				t.Parallel()
				w.install(t, c, i%2)
			})
		}
	})
}

func hugeDocument() string {
	var b strings.Builder
	b.WriteString(`{"versions":{"0":{}`)
	for n := 1; b.Len() < 30<<20; n++ {
		fmt.Fprintf(&b, `,"%d":{"readme":"%s","dist":{"tarball":"%s/npm/huge/-/huge-%[1]d.tgz"}}`, n, strings.Repeat(`\"tarball\": `, 100), registryURL)
	}
	return b.String() + "}}"
}

func (w *workshop) rewriteHuge(t *testing.T, document string) {
	const mirror = "https://npm" + eventDomain
	peak := func() int64 { return rig.ProcValue(t, w.agents[0].PID(), "status", "VmHWM") >> 10 }
	before := peak()
	got := get(t, trusting(t, w.aps[0].Visitor, mirrorAddress, w.authority), mirror+"/huge", "User-Agent: pnpm/9")
	if want := strings.ReplaceAll(document, registryURL+"/npm", mirror); got.body != want {
		t.Errorf("got %d bytes, %.200q; want %d", len(got.body), got.body, len(want))
	}
	if t.Logf("the agent's peak went from %d to %d MiB", before, peak()); peak()-before > 15 {
		t.Error("that is half of the document")
	}
}

// pinFromLog runs the manual's command.
func (w *workshop) pinFromLog(t *testing.T) {
	w.aps[0].Sh(t, fmt.Sprintf(`grep '/200 ' %s | grep -o 'https://[a-z]*\.event\.example/[^ ]*' | grep -v -e 'example/$' -e '/v2/$' | sort -u |
		%s warm -config %s -all -pin -`, w.log, rig.Binary(t, "meshcache"), w.agents[0].ConfigPath))
	for i, agent := range w.agents {
		var listing struct {
			Objects []struct {
				URL    string
				Status int
				Pinned bool
			}
		}
		agent.GetJSON("/api/v1/objects?limit=500", &listing)
		for _, o := range listing.Objects {
			if o.Status == http.StatusOK && !o.Pinned {
				t.Errorf("AP %d has not pinned %s", i, o.URL)
			}
		}
		if len(listing.Objects) < 2*len(w.clients) {
			t.Errorf("AP %d lists %d objects", i, len(listing.Objects))
		}
	}
}

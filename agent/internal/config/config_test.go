package config

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"meshcache/counters"
	"meshcache/mesh"
)

const key = "8f1c0a7be2d94c35a6f07e1b52c8d3946a0be7f1c25d8e3470b9a6c1f2e3d4b5"

const everything = `
config meshcache 'main'
	option name 'hall-a-3'
	option listen '3128'
	option status_listen ':8090'
	option disk_size '1.5g'
	option memory_size '2 MB'
	option policy 'LFUDA'
	option allow_origin '10.1.2.3/16, fd00::1'
	list preset 'apt'
config intercept
	list bypass_client '02-00-5E-10-00-01'
	list bypass_client '10.0.0.7'
config mesh
	option key '` + key + `'
config site 'expo'
	list host 'App.Expo.Example.'
	option cert '/c'
	option key '/k'
config rule
	list host '*.cdn.example'
	option lifetime '2 days'
config ndn
	option enabled 'off'
config tastes
	option share '5 %'
`

func TestEverySection(t *testing.T) {
	c, err := Parse("f", []byte(everything))
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprintln(c.Listen, c.StatusListen, c.TLSListen.IsValid(), c.DiskSize>>20, c.MemorySize>>20, c.Policy, c.AllowOrigin,
		c.Intercept.BypassMACs, c.Intercept.BypassClients, c.Intercept.SiteHosts, c.Mesh.Name, c.NDN == nil, c.TasteShare)
	want := "127.0.0.1:3128 0.0.0.0:8090 false 1536 2 lfuda [10.1.0.0/16 fd00::1/128] " +
		"[02:00:5e:10:00:01] [10.0.0.7/32] [app.expo.example] hall-a-3 true 0.05\n"
	if got != want {
		t.Errorf("got  %swant %s", got, want)
	}
	if c.Rules[0].Lifetime != 48*time.Hour || c.Rules[len(c.Rules)-1].Category != "apt" {
		t.Errorf("the file's own rules do not come before the presets: %+v", c.Rules)
	}
}

func TestMissingSectionsAreOff(t *testing.T) {
	c, err := Parse("f", []byte("\ufeffconfig mesh\r\n\toption key ''\r\n"))
	if err != nil || c.Mesh != nil || c.Intercept != nil || c.NDN != nil || c.Policy != counters.Venue ||
		c.Listen != netip.MustParseAddrPort("127.0.0.1:3128") {
		t.Errorf("got %+v, %v", c, err)
	}
	if _, err := Load(filepath.Join(t.TempDir(), "absent")); err == nil {
		t.Error("a file that was asked for by name may be missing")
	}
}

func TestMistakesNameLineOptionAndFix(t *testing.T) {
	for text, want := range map[string]string{
		"config meshcache\n\noption disk_sise 2G":                 "f:3: .*disk_sise; did you mean disk_size",
		"config meshcache\noption colour red":                     "f:2: .*colour; the nearest is .*cache_dir",
		"config mehs":                                             "f:1: .*did you mean mesh",
		"config meshcache\noption disk_size 512":                  "f:2: option disk_size: .*add a unit",
		"config meshcache\noption disk_size '1,5G'":               "f:2: option disk_size: .*1.5g",
		"config meshcache\noption memory_size -1M":                "f:2: option memory_size: .*512M",
		"config meshcache\noption disk_size 99999999T":            "f:2: option disk_size: .*not a size",
		"config meshcache\noption policy arc":                     "f:2: option policy: .*lfuda",
		"config meshcache\noption listen 1.2.3.4:99999":           "f:2: option listen: .*127.0.0.1:3128",
		"config meshcache\noption listen :8090":                   "f:2: options listen and status_listen",
		"config meshcache\noption name ‘hall’":                    "f:2: option name: .*curly",
		"config meshcache\noption cache_dir ~/cache":              "f:2: option cache_dir: .*in full",
		"config meshcache\nlist name a\nlist name b":              "f:3: option name takes one value",
		"config meshcache\nlist preset xbx":                       "f:2: option preset: .*did you mean xbox",
		"config meshcache\noption pin_share 0.5":                  "f:2: option pin_share: .*25%",
		"config meshcache a\nconfig meshcache b":                  "f:2: .*on line 1",
		"config meshcache\noption name 'open":                     "f:2: ",
		"config intercept\noption enabled maybe":                  "f:2: option enabled: .*1 or 0",
		"config intercept\noption port 3128":                      "f:2: option port: .*another port",
		"config mesh\noption key password":                        "f:2: option key: .*urandom",
		"config site\nlist host a.example":                        "f:1: .*option cert",
		"config site\nlist host https://a.example":                "f:2: option host: .*no scheme",
		"config site\noption origin a.example/path":               "f:2: option origin: .*https://",
		"config rule\noption lifetime 1h":                         "f:1: .*list host",
		"config rule\nlist host a\noption lifetime soon":          "f:3: option lifetime: .*12h",
		"config ndn\noption strategy best":                        "f:2: option strategy: .*ccd",
		"config meshcache\noption policy x\noption log_level y\n": "(?s)f:2: .*\nf:3: ",
	} {
		if _, err := Parse("f", []byte(text)); err == nil || !regexp.MustCompile("^"+want).MatchString(err.Error()) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestMirrors(t *testing.T) {
	const site = "config site\nlist host m.example\noption cert /c\noption key /k\n"
	c, err := Parse("f", []byte(site+"option mirror Maven\noption origin https://R.example/maven2/"))
	if err != nil || c.Sites[0].Mirror != "maven" || c.Sites[0].Origin.String() != "https://r.example/maven2" {
		t.Errorf("got %+v, %v", c, err)
	}
	for text, want := range map[string]string{
		"option mirror pip": "f:5: option mirror: .*pypi",
		"option mirror npm": "f:5: .*needs option origin",
		"option mirror npm\noption origin https://m.example":     "f:6: .*a name of its own",
		"option mirror oci\noption origin https://r.example/v2/": "f:6: .*https://r.example, with no path",
		"option origin https://r.example/npm":                    "f:5: .*with no path",
	} {
		if _, err := Parse("f", []byte(site+text)); err == nil || !regexp.MustCompile("^"+want).MatchString(err.Error()) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestTheManualHasEveryOption(t *testing.T) {
	source, sourceErr := os.ReadFile("sections.go")
	manual, manualErr := os.ReadFile("../../../docs/config.md")
	options := regexp.MustCompile(`"(\w+)": +(?:one|each|words)\(`).FindAllSubmatch(source, -1)
	if sourceErr != nil || manualErr != nil || len(options) < 40 {
		t.Fatal(sourceErr, manualErr, len(options))
	}
	for _, option := range options {
		if !strings.Contains(string(manual), "`"+string(option[1])+"`") {
			t.Errorf("%s is missing", option[1])
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(everything))
	located := regexp.MustCompile(`^f:\d+: `)
	f.Fuzz(func(t *testing.T, text []byte) {
		c, err := Parse("f", text)
		if err != nil && !located.MatchString(err.Error()) || err == nil && (c.DiskSize < 0 || c.Name == "") {
			t.Fatalf("got %+v, %v", c, err)
		}
	})
}

func FuzzQuantities(f *testing.F) {
	for _, text := range []string{"1.5 GB", "90s", "2 weeks", "25%", "4"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if size, err := parseSize(text); err == nil && (size < minSize || size > 1<<50) {
			t.Errorf("a size of %d", size)
		}
		if d, err := ParseDuration(text); err == nil && d <= 0 {
			t.Errorf("a time of %v", d)
		}
		if share, err := parseShare(text); err == nil && (share < 0 || share > 0.9) {
			t.Errorf("a share of %v", share)
		}
		if cost, err := parseCost(text); err == nil && !(cost > 0) {
			t.Errorf("a cost of %v", cost)
		}
	})
}

// What the config takes, the part behind it must not refuse.
func FuzzAddresses(f *testing.F) {
	for _, text := range []string{"[::1]:3128", ":80", "10.1.0.0/16", "ap.lan:7947", "https://origin.example"} {
		f.Add(text)
	}
	key, err := mesh.ParseKey("correct horse battery staple 0123")
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if address, err := parseListener(text); err == nil && !address.IsValid() && !strings.EqualFold(text, "off") {
			t.Error("the listener is off")
		}
		if prefix, err := parsePrefix(text); err == nil && !prefix.Contains(prefix.Addr()) {
			t.Errorf("%v holds nothing", prefix)
		}
		if origin, err := parseOrigin(text); err == nil && origin.Hostname() == "" {
			t.Errorf("%v has no host", origin)
		}
		if peer, err := parsePeer(text); err == nil {
			if err := (mesh.Config{Key: key, Peers: []string{peer}}).Validate(); err != nil {
				t.Error(err)
			}
		}
	})
}

package config

import (
	"os"
	"strings"
	"testing"
)

func TestOneFileNamesEveryAP(t *testing.T) {
	hostname, _ := os.Hostname()
	const mesh = "config mesh\noption key 'correct horse battery staple 0123'\n"
	for text, want := range map[string]string{
		"config ap\noption name 'Hall A door'\noption hostname " + strings.ToUpper(hostname):                                       "Hall A door",
		"config ap\noption name Stage\noption mac 02-00-5E-FF-FF-FE":                                                               hostname,
		"config meshcache\noption name own\nconfig ap\noption name Stage\noption mac 02005EFFFFFE":                                 "own",
		"config ap\noption name Foyer\noption address '192.0.2.1 127.0.0.1'":                                                       "Foyer",
		mesh + "option address 127.0.0.9\nconfig ap;option name A;option address 127.0.0.1;config ap;o name B;o address 127.0.0.9": "B",
	} {
		if c, err := Parse("f", []byte(text)); err != nil || c.Name != want || c.Mesh != nil && c.Mesh.Name != want {
			t.Errorf("%q gives %+v, %v; want the name %q", text, c, err, want)
		}
	}
	c, err := Parse("f", []byte(mesh+"option gateway gw\nconfig ap\noption name 'Front desk'\noption hostname gw"))
	if err != nil || c.Mesh.Gateway != "Front desk" {
		t.Errorf("the gateway does not follow its new name: %+v, %v", c, err)
	}
	for text, want := range map[string]string{
		"config ap\noption name Stage":                                            "f:1: an ap section needs option name, and one of",
		"config ap\noption name Stage\noption mac 02:00":                          "f:3: option mac: \"02:00\" is not a MAC",
		"c ap;o name A;o mac 02:00:5e:00:00:0a\nc ap;o name B;o mac 02005E00000A": "f:2: 02:00:5e:00:00:0a already has a name, from the ap section on line 1",
	} {
		if _, err := Parse("f", []byte(text)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func TestSumsFollowMeaningAndNotLayout(t *testing.T) {
	const (
		first, second = "config rule a\nlist host a.example\nlist host b.example\noption lifetime 1h\n", "config rule\noption host *\n"
		site          = "config site expo\nlist host expo.example\noption cert /a.crt\noption key /a.key\n"
	)
	sums := func(text string) Sums {
		c, err := Parse("f", []byte(text))
		if err != nil {
			t.Fatal(err)
		}
		return c.Sums
	}
	base := sums(first + second + site)
	for text, want := range map[string][2]bool{
		"config rule # note\noption lifetime '1h'\noption host 'b.example, a.example'\n" + site + second: {true, true},
		first + second + strings.ReplaceAll(site, "/a.", "/b.") + second + "option enabled 0":            {true, true},
		second + first + site: {false, true},
		first + second + site + "config meshcache\nlist preset apt": {false, true},
		first + second + site + "option origin https://o.example":   {true, false},
		first + second: {true, false},
	} {
		if got := sums(text); got.File == base.File || [2]bool{got.Rules == base.Rules, got.Sites == base.Sites} != want {
			t.Errorf("%q has %+v beside %+v", text, got, base)
		}
	}
}

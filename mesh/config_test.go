package mesh

import (
	"fmt"
	"math"
	"net/netip"
	"os/exec"
	"strings"
	"testing"

	"meshcache/mesh/plan"
)

func TestKeys(t *testing.T) {
	for text, flaw := range map[string]string{
		"": "0 characters", "changeme": "8 characters",
		"passwordpasswordpassword": "repeats", "aaaaaaaaaaaaaaaaaaaaaaaaabc": "3 different",
	} {
		if _, err := ParseKey(text); err == nil || !strings.Contains(err.Error(), flaw) || !strings.Contains(err.Error(), keyCommand) {
			t.Errorf("ParseKey(%q) = %v, want %q and the command", text, err, flaw)
		}
	}
	made, err := exec.Command("sh", "-c", keyCommand).Output()
	if err != nil {
		t.Fatal(err)
	}
	if key := mustKey(string(made)); key != mustKey(strings.TrimSpace(string(made))) || key == venueKey {
		t.Error("a key depends on something other than its text")
	}
	if got := fmt.Sprintf("%v %#v %x", venueKey, venueKey, venueKey); got != "(secret) (secret) (secret)" {
		t.Errorf("a key prints as %s", got)
	}
}

func TestValidate(t *testing.T) {
	good := Config{Key: venueKey, Peers: []string{"10.0.0.1", "10.0.0.1:99", "fd00::1", "[fd00::1]:99", "ap.lan"}}
	if err := good.Validate(); err != nil {
		t.Error(err)
	}
	for want, config := range map[string]Config{
		"needs a key":   {},
		"limit is 3":    {Key: venueKey, AcceptKeys: []Key{otherKey, otherKey, otherKey, otherKey}},
		"0.0.0.0":       {Key: venueKey, Address: netip.IPv4Unspecified()},
		"uplink cost":   {Key: venueKey, UplinkCost: plan.Cost(math.NaN())},
		`"10.0.0.1/24"`: {Key: venueKey, Peers: []string{"10.0.0.1/24"}},
		`"ap:70000"`:    {Key: venueKey, Peers: []string{"ap:70000"}},
		`"a b"`:         {Key: venueKey, Peers: []string{"a b"}},
	} {
		if err := config.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Validate = %v, want %s", err, want)
		}
	}
}

func FuzzPeerAndKey(f *testing.F) {
	f.Add("[fd00::1]:99")
	f.Add("ap.lan")
	f.Fuzz(func(t *testing.T, text string) {
		if host, port, err := splitPeer(text, defaultPort); err == nil && (host == "" || port == 0) {
			t.Fatalf("got %q and %d", host, port)
		}
		if keyFlaw(text) == "" && len(text) < minKeyLength {
			t.Fatal("a short key was taken")
		}
	})
}

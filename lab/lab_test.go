package lab

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// invoke runs a command line in which FILE stands for a file with this content.
func invoke(t *testing.T, line, content string) (status int, stdout, stderr string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "input")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	var out, errs bytes.Buffer
	status = Main(t.Context(), strings.Fields(strings.ReplaceAll(line, "FILE", path)), &out, &errs)
	return status, out.String(), errs.String()
}

func TestReplayPrintsTheHitRatio(t *testing.T) {
	_, stdout, stderr := invoke(t, "replay -policy lru -size 2 -json FILE", "a\nb\na\nc\nb\n")
	var got struct {
		HitRatio float64 `json:"hit_ratio"`
	}
	if err := json.Unmarshal([]byte(stdout), &got); err != nil || got.HitRatio != 0.2 {
		t.Errorf("got %s%s, %v", stdout, stderr, err)
	}
}

func TestReplayTellsWhatSizePays(t *testing.T) {
	_, stdout, _ := invoke(t, "replay -policy lru FILE", strings.Repeat("a,1M\nb,2M\n", 5)+"c,60M\n")
	if !strings.HasSuffix(strings.Join(strings.Fields(stdout), " "), "lru 4M 4M 4M") {
		t.Errorf("got %s", stdout)
	}
}

func TestReplayWritesOneAndMany(t *testing.T) {
	for line, want := range map[string]string{
		"replay FILE": "2 requests for 1 object;", "replay -size 1T -json FILE": `"size": 1099511627776,`,
	} {
		if _, stdout, stderr := invoke(t, line, "a,1M\na,1M\n"); !strings.Contains(stdout, want) {
			t.Errorf("%s: got %s%s, want %s", line, stdout, stderr, want)
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for line, want := range map[string]string{
		"":                               "Usage",
		"reply":                          `"reply" is not a command`,
		"replay -bogus":                  "-bogus",
		"replay":                         "give either one trace file",
		"replay FILE.gone":               "no such file",
		"replay -policy mru FILE":        `"mru" is not a policy`,
		"venue -scenario party":          `"party" is not a scenario`,
		"venue -p-unif 0.5,2":            "-p-unif is 2; it must be from 0 to 1",
		"venue -link NaN":                "-link, in Mbit/s, is NaN",
		"venue -topology grid:99x99":     "1 to 2000 nodes",
		"venue -gap 1ms":                 "the limit is 5000000",
		"venue -cache lots":              `"lots" is not a size`,
		"venue -workload FILE -p-unif 1": "takes the place of",
		"tastes":                         "give a MovieLens folder",
		"tastes FILE":                    "not an access log",
		"tune -runs 0":                   "-runs is 0",
		"ndn get":                        "ndn get NAME",
		"replay -size 0 FILE":            "above 0",
		"replay -size 1M FILE":           "has no sizes",
		"replay -size 1,1M FILE":         "mixes entries and bytes",
	} {
		if status, stdout, stderr := invoke(t, line, "a\n"); status == 0 || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%q: status %d, output %q, error %q; want %q", line, status, stdout, stderr, want)
		}
	}
}

func TestEveryCommandHasHelp(t *testing.T) {
	for _, c := range commands {
		if status, stdout, _ := invoke(t, c.name+" -h", ""); status != 0 || !strings.Contains(stdout, c.summary) {
			t.Errorf("%s: status %d, output %q", c.name, status, stdout)
		}
	}
}

//go:build system

// Package conformance runs the public HTTP cache test suite through interception.
package conformance

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"meshcache/tests/internal/rig"
)

const suite = "node_modules/http-cache-tests"

type result struct {
	ID, Kind, Detail string
	Passed           bool
}

func run(t *testing.T) (results []result) {
	if out, err := exec.Command("npm", "install", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund").CombinedOutput(); err != nil {
		t.Fatalf("npm install: %v\n%s", err, out)
	}
	venue := rig.NewVenue(t)
	ap := venue.AddBridgedAP()
	rig.StartAgent(t, ap.Host, "config intercept\n list interface ap0")

	server := venue.Web.Command("node", "server/server.mjs")
	server.Dir = suite
	server.Env = append(server.Env, "npm_config_protocol=http", "npm_config_port=80", "npm_config_pidfile="+filepath.Join(t.TempDir(), "pid"))
	rig.Must(t, server.Start())
	t.Cleanup(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	rig.Eventually(t, "the suite's server listens", func() bool { return venue.Web.Sh(t, "ss -tlnH") != "" })

	client := ap.Visitor.Command("node", "--no-warnings", "cli.mjs")
	client.Dir, client.Stderr = suite, os.Stderr
	client.Env = append(client.Env, "npm_config_base=http://"+rig.WebName, "npm_package_config_id=")
	raw, err := client.Output()
	rig.Must(t, err)

	score := exec.Command("node", "--no-warnings", "score.mjs")
	score.Stdin, score.Stderr = bytes.NewReader(raw), os.Stderr
	scored, err := score.Output()
	rig.Must(t, err)
	rig.Must(t, json.Unmarshal(scored, &results))
	return results
}

func TestPublicSuite(t *testing.T) {
	manual, err := os.ReadFile("../../docs/conformance.md")
	rig.Must(t, err)
	unexplained := func(r result) bool {
		return !r.Passed && r.Kind != "check" && !strings.Contains(string(manual), "`"+r.ID+"`")
	}
	passed, total := map[string]int{}, map[string]int{}
	for _, r := range run(t) {
		total[r.Kind]++
		if r.Passed {
			passed[r.Kind]++
		} else if unexplained(r) {
			t.Errorf("%s test %s fails, and the manual does not say why: %s", r.Kind, r.ID, r.Detail)
		}
	}
	t.Logf("required: %d of %d; optimal: %d of %d", passed["required"], total["required"], passed["optimal"], total["optimal"])
	if total["required"] != 157 || total["optimal"] != 86 || passed["required"] < 138 || passed["optimal"] < 65 {
		t.Error("want at least 138 of 157 and 65 of 86")
	}
}

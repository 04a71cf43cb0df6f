//go:build system

package status

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"meshcache/tests/internal/rig"
)

const (
	token   = "a long enough token"
	meshKey = "correct horse battery staple 0123"
	origin  = "http://127.0.0.1:8000"
)

// A hall is a chain of agents and their origin, on the loopback of one host.
type hall struct {
	t      *testing.T
	host   *rig.Host
	aps    []*rig.Agent
	origin *rig.Origin
}

// newHall starts an agent for each config, which continues its main section.
func newHall(t *testing.T, configs ...string) *hall {
	h := &hall{t: t, host: rig.NewHost(t, "hall"), origin: new(rig.Origin)}
	h.host.Serve(t, strings.TrimPrefix(origin, "http://"), h.origin)
	for n, config := range configs {
		h.aps = append(h.aps, rig.StartAgent(t, h.host, fmt.Sprintf(`option admin_token '%s'
			list allow_origin 127.0.0.1
			%s
			config mesh
			option key '%s'
			option address 127.0.0.%d
			option gateway 127.0.0.11
			list peer 127.0.0.11
			list neighbour 127.0.0.%d
			list neighbour 127.0.0.%d`, token, config, meshKey, 11+n, 10+n, 12+n)))
	}
	for _, ap := range h.aps {
		h.awaitMembers(ap, len(configs))
	}
	return h
}

func (h *hall) awaitMembers(ap *rig.Agent, n int) {
	h.t.Helper()
	rig.Eventually(h.t, fmt.Sprint(n, " APs are up"), func() bool { return len(ap.Status().Mesh.Members) == n })
}

// fetch returns where the content came from: hit, peer or miss.
func (h *hall) fetch(ap *rig.Agent, content rig.Content) string {
	h.t.Helper()
	cacheStatus, err := content.Fetch(ap.Client(), origin)
	rig.Must(h.t, err)
	switch {
	case strings.Contains(cacheStatus, "detail=peer"):
		return "peer"
	case strings.Contains(cacheStatus, "; hit"):
		return "hit"
	}
	return "miss"
}

// run returns what a command printed, and its exit code.
func run(t *testing.T, cmd *exec.Cmd) (string, int) {
	t.Helper()
	output, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return string(output), cmd.ProcessState.ExitCode()
}

func command(t *testing.T, ap *rig.Agent, args ...string) *exec.Cmd {
	return ap.Host.Command(rig.Binary(t, "meshcache"), append(args, "-config", ap.ConfigPath)...)
}

// expect runs a command, and checks its exit code and that it prints each text.
func expect(t *testing.T, cmd *exec.Cmd, wantCode int, texts ...string) {
	t.Helper()
	output, code := run(t, cmd)
	if absent := missing(output, texts); code != wantCode || len(absent) > 0 {
		t.Errorf("%v ended with %d (want %d), and lacks %q:\n%s", cmd.Args, code, wantCode, absent, output)
	}
}

// missing takes any run of white space for one space.
func missing(text string, wanted []string) (absent []string) {
	text = strings.Join(strings.Fields(text), " ")
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			absent = append(absent, want)
		}
	}
	return absent
}

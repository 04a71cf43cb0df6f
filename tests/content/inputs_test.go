//go:build system

package content

import (
	"bufio"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"meshcache/tests/internal/rig"
)

func TestTheLongestListAndWrongFilesStayUnder48MiB(t *testing.T) {
	t.Parallel()
	agent := rig.StartAgent(t, rig.NewHost(t, "ap"), "")
	// Each URL is refused without a fetch, so all of them are gone through in a moment.
	const url = "https://files.other.example/exhibitors/brochures/2026/hall-a/stand-%06d.pdf"
	for _, c := range []struct {
		start, line, end, want string
		lines                  int
	}{
		{"", url + "\n", "", "Warmed 0 of 200000 URLs", 200_000},
		{"<urlset>", "<loc>" + url[:60] + "%06d</loc>", "</urlset>", "19000 more failed", 20_000},
		{"", strings.Repeat("x", 100) + "%d", "", "no list of URLs", 1_000_000},
		{"<html>", "<p>%d", "", "is not one", 1_000_000},
		{"<urlset>", strings.Repeat("x", 100) + "%d", "", "over 4 MiB", 150_000},
	} {
		path := filepath.Join(t.TempDir(), "list")
		file, err := os.Create(path)
		rig.Must(t, err)
		list := bufio.NewWriter(file)
		fmt.Fprint(list, c.start)
		for i := range c.lines {
			fmt.Fprintf(list, c.line, i)
		}
		fmt.Fprint(list, c.end)
		rig.Must(t, list.Flush())
		rig.Must(t, file.Close())
		// A child's own rusage would begin at this process's peak.
		cmd := agent.Host.Command("time", "-qf%M", "-o", path+".peak", rig.Binary(t, "meshcache"), "warm", "-config", agent.ConfigPath, "-all", "-pin", path)
		said, err := cmd.CombinedOutput()
		if err == nil || !strings.Contains(string(said), c.want) {
			t.Errorf("want %q; got %v and\n%.500s", c.want, err, said)
		}
		peak, err := os.ReadFile(path + ".peak")
		rig.Must(t, err)
		kib, err := strconv.ParseInt(strings.TrimSpace(string(peak)), 10, 64)
		rig.Must(t, err)
		command, daemon := kib>>10, rig.ProcValue(t, agent.PID(), "status", "VmHWM")>>10
		if t.Logf("%q: the command took %d MiB, and the agent %d so far", c.want, command, daemon); max(command, daemon) >= 48 {
			t.Error("that is too much")
		}
	}
}

func TestCheckDoctorAndStatusJudgeCertificatesAsBrowsersDo(t *testing.T) {
	t.Parallel()
	e := newExpo(t, 1, "", http.HandlerFunc(greeting))
	agent := e.agents[0]
	run := func(command string) string {
		cmd := e.aps[0].Command(rig.Binary(t, "meshcache"), command, "-config", agent.ConfigPath)
		cmd.Env = append(cmd.Env, agent.Env...)
		said, _ := cmd.CombinedOutput() // doctor has other findings here
		return string(said)
	}
	const refusal = "browsers will refuse"
	wantRefusal := func(want string, commands ...string) {
		t.Helper()
		for _, command := range commands {
			rig.Eventually(t, fmt.Sprintf("%s says %q", command, want), func() bool {
				said := run(command)
				return strings.Contains(said, refusal) == (want != "") && strings.Contains(said, want)
			})
		}
	}
	wantRefusal("", "check", "status", "doctor")
	e.onAP.replaceWith(t, issue(t, issue(t, nil, "a private authority", day), "unchained", day, siteHost))
	wantRefusal(`lacks the certificate of "a private authority"`, "check", "status", "doctor")
	agent.Reload(e.config + " option private_ca 1")
	wantRefusal("", "check", "status", "doctor")

	agent.Stop(syscall.SIGTERM)
	agent.WriteConfig(e.config)
	wantRefusal("full chain", "doctor")
	rig.Must(t, os.Remove(e.onAP.certPath))
	if said := run("check"); !strings.Contains(said, e.onAP.certPath+": no such file") {
		t.Errorf("with no certificate, check says:\n%s", said)
	}
}

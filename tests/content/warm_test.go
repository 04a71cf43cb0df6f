//go:build system

package content

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"meshcache/tests/internal/rig"
)

func (e *expo) warm(list string, flags ...string) (*exec.Cmd, *bytes.Buffer) {
	path, output := filepath.Join(e.t.TempDir(), "list"), new(bytes.Buffer)
	rig.Must(e.t, os.WriteFile(path, []byte(list), 0o600))
	cmd := e.aps[0].Command(rig.Binary(e.t, "meshcache"), append([]string{"warm", "-config", e.agents[0].ConfigPath, path}, flags...)...)
	cmd.Stdout, cmd.Stderr = output, output
	return cmd, output
}

func (e *expo) wantWarm(list string, flags []string, fails bool, wants ...string) {
	e.t.Helper()
	cmd, output := e.warm(list, flags...)
	err := cmd.Run()
	for _, want := range wants {
		if (err != nil) != fails || !strings.Contains(output.String(), want) {
			e.t.Fatalf("warm %q: want %q; got %v and\n%s", flags, want, err, output)
		}
	}
}

func TestWarming(t *testing.T) {
	var origin rig.Origin
	e := newExpo(t, 3, "option disk_size 24M", &origin)
	const web = "http://" + rig.WebName
	film, plan := rig.Content{Name: "film", Size: 5 << 20}, rig.Content{Name: "plan", Size: 1000}
	list := "\ufeffurl\r\n" + site + film.Path() + "\r\n\r\n " + web + plan.Path() + " # the hall\r\n"
	e.wantWarm(list+web+"/gone\r\n"+web+"/5/own?cc=private\r\nhttps://"+otherHost+"/\r\nnonsense.html\r\n", []string{"-all", "-pin", "-progress"}, true,
		"Warmed 2 of 6 URLs (5.00 MiB) on 3 APs", "line 5: "+web+"/gone: the origin answered 404", "line 6: ", "private", "line 7: ", "no config site",
		"line 8: ", "/6, ")
	if got := origin.Bytes.Load(); got != film.Size+plan.Size+5 || e.objects() != 6 {
		t.Fatalf("%d bytes crossed the uplink for %d copies", got, e.objects())
	}
	e.wantWarm(list, []string{"-all"}, false, "2 were here already, and 0 B crossed")
	e.wantWarm("<urlset><url><loc>"+web+"/9/two</loc></url></urlset>", []string{"-copies", "2"}, false, "on 2 APs")
	if e.objects() != 8 {
		t.Errorf("there are %d copies, want 8", e.objects())
	}
	e.wantWarm(web+"/9/two", []string{"-copies", "4"}, true, "only 3 of 4 APs")

	local := e.agents[2].Client()
	for i := range 60 {
		_, err := rig.Content{Name: fmt.Sprint("flood", i/3), Size: 2 << 20}.Fetch(local, web)
		rig.Must(t, err)
	}
	if status, err := film.Fetch(e.visitor(2, true), site); err != nil || !strings.Contains(status, "; hit") {
		t.Errorf("pinned content after a flood: %q, %v", status, err)
	}
}

func TestWarmingIsPacedAndResumes(t *testing.T) {
	e := newExpo(t, 1, "", new(rig.Origin))
	film := rig.Content{Name: "film", Size: 64 << 20}
	list := "http://" + rig.WebName + film.Path()
	cmd, output := e.warm(list, "-rate", "1M")
	rig.Must(t, cmd.Start())
	rig.Eventually(t, "two slices have come", func() bool { return e.agents[0].Status().Bytes.Uplink > 2<<20 })
	rig.Must(t, cmd.Process.Signal(syscall.SIGINT))
	if err := cmd.Wait(); err == nil || !strings.Contains(output.String(), "run the same command") {
		t.Fatalf("got %v and\n%s", err, output)
	}
	e.wantWarm(list, nil, false, "Warmed 1 of 1", "0 were here")
	if got := e.agents[0].Status().Bytes.Uplink; got > film.Size+1<<20 {
		t.Errorf("%d bytes were fetched for %d", got, film.Size)
	}
}

func TestTastesKeepAndFetchPicks(t *testing.T) {
	rules := "option disk_size 8M\n option policy lru\nconfig tastes\n option share 50%\n"
	for _, category := range []string{"cars", "boats"} {
		rules += fmt.Sprintf("config rule\n list host '*'\n list path '*/%s*'\n option category %[1]s\n", category)
	}
	e := newExpo(t, 2, rules, new(rig.Origin))
	const web = "http://" + rig.WebName
	fetch := func(client *http.Client, name string) string {
		status, err := rig.Content{Name: name, Size: 300 << 10}.Fetch(client, web)
		rig.Must(t, err)
		return status
	}
	for i := range 8 {
		e.aps[0].Visitor.Sh(t, fmt.Sprintf("ip addr add 10.0.3.%d/16 dev eth0; ip route replace default via 10.0.0.1 src 10.0.3.%[1]d", i))
		for item := range 1 + i/2%2 {
			fetch(e.visitor(0, false), fmt.Sprint([]string{"cars", "boats"}[i%2], item))
		}
	}
	fetch(e.agents[1].Client(), "cars1")
	type tastes struct {
		Groups []struct{ Visitors, Picks, Hits int }
	}
	current := func() tastes {
		var status struct{ Tastes tastes }
		e.agents[0].GetJSON("/api/v1/status", &status)
		return status.Tastes
	}
	rig.Eventually(t, "there are two groups", func() bool {
		g := current().Groups
		return len(g) == 2 && g[0].Visitors == 4 && g[1].Visitors == 4 && g[0].Picks+g[1].Picks == 4
	})
	for i := range 40 {
		fetch(e.agents[0].Client(), fmt.Sprint("flood", i))
	}
	before := current()
	if status := fetch(e.visitor(0, false), "boats1"); !strings.Contains(status, "; hit") {
		t.Errorf("a pick after a flood: %q", status)
	}
	rig.Eventually(t, "the hit is credited", func() bool {
		g := current().Groups
		return g[0].Hits+g[1].Hits == before.Groups[0].Hits+before.Groups[1].Hits+1
	})

	// Emptying one AP's folder loses its picks, and the neighbour has one of them.
	e.aps[0].Sh(t, "rm -r "+e.agents[0].CacheDir)
	rig.Eventually(t, "a lost pick comes back from the neighbour", func() bool {
		fetch(e.visitor(0, false), "boats0")
		var found struct{ Objects []struct{ URL string } }
		e.agents[0].GetJSON("/api/v1/objects", &found)
		return len(found.Objects) == 2 && strings.Contains(fmt.Sprint(found.Objects), "cars1")
	})
}

//go:build system

package packages

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"meshcache/tests/internal/rig"
)

const (
	pluginPath = "/usr/libexec/rpcd/luci.meshcache"
	viewPath   = "/www/luci-static/resources/view/meshcache.js"
)

type answer struct {
	Status struct{ Name string }
	Error  string
	text   string
}

func (d device) callPlugin() (a answer) {
	d.t.Helper()
	a.text = d.sh("echo {} | " + pluginPath + " call status")
	if err := json.Unmarshal([]byte(a.text), &a); err != nil || len(a.text) > 256<<10 {
		d.t.Fatalf("%v: %.500s", err, a.text)
	}
	return a
}

// A page is what testdata/luci.mjs makes of the view.
type page struct {
	Text, Link, Call string
	Options          []struct {
		Section, Name string
		Choices       []string
	}
}

func (d device) render(a answer, statusListen string) (p page) {
	d.t.Helper()
	said := output(d.t, command(rig.Root(), "node", "tests/packages/testdata/luci.mjs", d.root+viewPath, a.text, statusListen))
	rig.Must(d.t, json.Unmarshal([]byte(said), &p))
	return p
}

func TestLuCI(t *testing.T) {
	t.Parallel()
	d := newDevice(t)
	d.put("/etc/init.d/rpcd", "#!/bin/sh\necho rpcd $1 >>/tmp/procd")
	d.install(agent, native, "apk")
	d.install(luci, "all", "apk")
	contains(t, "installation", d.procd(), "rpcd reload\n")
	contains(t, "the methods", d.sh(pluginPath+" list"), `{"status":{}}`)
	contains(t, "an unknown method", d.sh("! "+pluginPath+" call reboot"), `{"error":`)
	contains(t, "with no agent, the page", d.render(d.callPlugin(), "").Text, "not running")

	const name = `hall "<b>" \ é`
	d.put(configPath, "config meshcache\noption name '"+name+"'\noption cache_dir '/mnt/<img>'\n")
	d.put("/proc/mounts", "/dev/root / ubifs rw 0 0\n")
	running := start(t, d.command("exec meshcache run"))
	a := d.callPlugin()
	if a.Status.Name != name {
		t.Errorf("the plugin says %s", a.text)
	}
	p := d.render(a, ":8090")
	contains(t, "the page", p.Text, "Version|"+version+"|", "Served from a neighbour|0|", "Uplink traffic saved|0 B|", "in the mesh|1|", "/mnt/<img>")
	if strings.Contains(p.Text, "undefined") || strings.Contains(p.Text, "NaN") {
		t.Errorf("the page reads what the status lacks: %s", p.Text)
	}
	object, method, _ := strings.Cut(p.Call, " ")
	contains(t, "the ACL", read(t, d.root, "/usr/share/rpcd/acl.d/luci-app-meshcache.json"), fmt.Sprintf("%q: [%q]", object, method))
	contains(t, "the plugin's name", pluginPath, "/"+object)
	for listen, want := range map[string]string{
		":8090": "http://ap.lan:8090/", "10.0.0.1:81": "http://10.0.0.1:81/", "[::]:81": "http://ap.lan:81/", "127.0.0.1:8090": "", "8090": "", "off": "",
	} {
		if got := d.render(a, listen).Link; got != want {
			t.Errorf("with status_listen %s, the link is %q", listen, got)
		}
	}
	running.stop(t)

	// Every option and choice of the form is one that the agent takes.
	for _, o := range p.Options {
		for _, choice := range append(o.Choices, " ") {
			d.put(configPath, fmt.Sprintf("config %s\noption %s '%s'", o.Section, o.Name, choice))
			d.sh("meshcache check")
		}
	}
	if len(p.Options) < 10 {
		t.Errorf("the form has only %v", p.Options)
	}

	d.put(configPath, "config meshcache\noption disk_size 'a\"b\\c\td'\noption policy x\n")
	contains(t, "the error", d.callPlugin().Error, `:2: option disk_size: "a\"b\\c\td"`, ":3: option policy")
	d.put("/tmp/huge", `{"name":"`+strings.Repeat("x", 300<<10)+`"}`)
	d.put(binaryPath, "#!/bin/sh\ncat /tmp/huge")
	contains(t, "the error", d.callPlugin().Error, "too large")
}

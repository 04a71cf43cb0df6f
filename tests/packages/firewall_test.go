//go:build system

package packages

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

// loadFirewall gives a host an input chain in the order of fw4's, with its stock
// limit on SYNs. A device's include comes before the limit, and the rule that its
// service gave procd comes after.
func loadFirewall(t *testing.T, host *rig.Host, d device, calls string) {
	t.Helper()
	var include, rule string
	target, err := os.Readlink(d.root + includePath)
	rig.Must(t, err)
	if _, err := os.Stat(d.root + target); err == nil {
		include = fmt.Sprintf("include %q", d.root+target)
	}
	if mark := regexp.MustCompile(`json_add_string mark (\w+)/(\w+)`).FindStringSubmatch(calls); mark != nil {
		rule = "meta l4proto tcp meta mark & " + mark[2] + " == " + mark[1] + " accept"
	}
	host.Sh(t, `nft -f - <<-END
		table inet fw4
		delete table inet fw4
		table inet fw4 {
			chain syn_flood { limit rate 25/second burst 50 packets return; counter drop; }
			chain lan { iifname br-lan accept; }
			chain input {
				type filter hook input priority 0
				iif lo accept
				`+include+`
				ct state established,related accept
				tcp flags & (fin | syn | rst | ack) == syn jump syn_flood
				`+rule+`
				jump lan; reject
			}
		}
	END`)
}

func droppedSYNs(t *testing.T, host *rig.Host) int {
	t.Helper()
	n, err := strconv.Atoi(regexp.MustCompile(`counter packets (\d+)`).FindStringSubmatch(host.Sh(t, "nft list chain inet fw4 syn_flood"))[1])
	rig.Must(t, err)
	return n
}

// The agent runs with the privileges that its service asks for.
func TestServiceBehindTheFirewall(t *testing.T) {
	t.Parallel()
	d := newDevice(t)
	d.put("/sbin/ujail", "")
	d.install(agent, native, "ipk")
	calls := d.procd()
	var capabilities struct{ Bounding []string }
	rig.Must(t, json.Unmarshal([]byte(read(t, d.root, regexp.MustCompile(`capabilities (.*)`).FindStringSubmatch(calls)[1])), &capabilities))
	bounding := "-all" + strings.ToLower(strings.ReplaceAll(","+strings.Join(capabilities.Bounding, ","), "CAP_", "+"))

	venue := rig.NewVenue(t)
	venue.Web.Serve(t, ":80", new(rig.Origin))
	ap, outsider := venue.AddBridgedAP(), rig.NewHost(t, "wan")
	rig.Cable(t, ap.Host, "wan", outsider, "eth0")
	outsider.Sh(t, "ip addr add 203.0.113.2/24 dev eth0; ip route add default via 203.0.113.1")
	ap.Sh(t, "ip addr add 203.0.113.1/24 dev wan")
	loadFirewall(t, ap.Host, d, calls)

	stick := t.TempDir()
	rig.Must(t, os.Chown(stick, 1000, 1000)) // as a desktop formats it
	rig.Must(t, os.Chmod(stick, 0o700))
	d.put(configPath, strings.NewReplacer("'auto'", stick+"/cache", "#list interface 'phy0-ap0'", "list interface ap0").
		Replace(configured(read(t, d.root, "/usr/share/meshcache/config"))))
	p := start(t, ap.Command("setpriv", "--no-new-privs", "--bounding-set", bounding, d.root+binaryPath, "run", "-config", d.root+configPath))

	visitor := &http.Client{Transport: ap.Visitor.Transport(t, rig.WebAddress)}
	fetch(t, visitor, "http://"+rig.WebName, rig.Content{Name: "lan", Size: 2 << 20}, "miss", "hit")
	askStatus := "curl -s -o /dev/null -w %{http_code} http://" + ap.Address + ":8090/api/v1/status"
	if got := ap.Visitor.Sh(t, askStatus+"; "+askStatus+" -H 'Authorization: Bearer "+token+"'"); got != "401200" {
		t.Errorf("from the LAN, without the token and with it: %s", got)
	}
	expectClosed(t, outsider, "203.0.113.1", ap.Address)

	ap.Sh(t, "nft flush chain inet fw4 lan") // now it is a guest zone
	visitor.CloseIdleConnections()
	fetch(t, visitor, "http://"+rig.WebName, rig.Content{Name: "lan", Size: 2 << 20}, "hit")
	expectClosed(t, ap.Visitor, ap.Address)

	if p.stop(t); ap.Sh(t, "nft list tables") != "table inet fw4\n" {
		t.Errorf("rules are left:\n%s", ap.Sh(t, "nft list ruleset"))
	}
}

func expectClosed(t *testing.T, from *rig.Host, addresses ...string) {
	t.Helper()
	for _, address := range addresses {
		for _, port := range []string{"3128", "3129", "7947", "8090"} {
			if conn, err := from.Dial(t.Context(), "tcp", address+":"+port); err == nil {
				t.Errorf("%s:%s is open to %s: %v", address, port, from.Name, conn.Close())
			}
		}
	}
}

func TestARefusedIncludeIsLeftOut(t *testing.T) {
	t.Parallel()
	d := newDevice(t)
	d.install(agent, native, "ipk")
	d.sh("test -s " + includePath)
	d.put("/usr/bin/nft", "#!/bin/sh\nexit 1")
	d.sh("/etc/init.d/meshcache start; test ! -e " + includePath)
	contains(t, "the log", read(t, d.root, "/tmp/log"), "daemon.warn", "nft refuses")
	contains(t, "the service", d.procd(), "json_add_string mark")
}

var crowdTool = once("crowd", "env", "CGO_ENABLED=0", "go", "build", "-o", workDir+"/crowd", "./tests/packages/internal/crowd")

// A hall is an AP behind its firewall, with 100 visitors.
type hall struct {
	*rig.AP
	agent *rig.Agent
	first string // of the visitors' addresses
}

// browse returns the count of each outcome. A rate of 0 is all at once.
func (h hall) browse(t *testing.T, name string, requests, rate int) string {
	t.Helper()
	return strings.TrimSpace(h.Visitor.Sh(t, fmt.Sprintln(crowdTool(t), "browse", h.first, 100, rig.WebAddress+":80", name, requests, rate)))
}

type kernelReport struct {
	Healthy  bool
	Problems []struct{ Part, Text string }
}

func kernelReportOf(a *rig.Agent) (r kernelReport) {
	a.GetJSON("/api/v1/status", &r)
	return r
}

func expectNotice(t *testing.T, a *rig.Agent, text string) {
	t.Helper()
	rig.Eventually(t, "the status says "+text, func() bool {
		r := kernelReportOf(a)
		return !r.Healthy && strings.Contains(fmt.Sprint(r.Problems), text)
	})
	a.WriteConfig("option status_listen " + a.StatusAddress + "\nconfig intercept\nlist interface ap0")
	said, _ := a.Host.Command(rig.Binary(t, "meshcache"), "doctor", "-config", a.ConfigPath).CombinedOutput()
	if !regexp.MustCompile(`WARN +capacity .*` + text).MatchString(strings.Join(strings.Fields(string(said)), " ")) {
		t.Errorf("doctor does not warn of %q:\n%s", text, said)
	}
}

func TestACrowdPassesTheLimitOnSYNs(t *testing.T) {
	t.Parallel()
	d := newDevice(t)
	d.install(agent, native, "ipk")
	calls, venue := d.procd(), rig.NewVenue(t)
	venue.Web.Serve(t, ":80", new(rig.Origin))
	openHall := func(subnet, meshOptions string) hall {
		ap := venue.AddBridgedAP()
		ap.Visitor.Sh(t, "seq 100 | sed 's|.*|addr add "+subnet+".&/16 dev eth0|' | ip -batch -")
		loadFirewall(t, ap.Host, d, calls)
		config := fmt.Sprintf("option name %s\nconfig intercept\nlist interface ap0\nconfig mesh\noption address %[1]s\noption key %s\n", ap.Address, meshKey)
		return hall{ap, rig.StartAgent(t, ap.Host, config+meshOptions), subnet + ".1"}
	}
	near := openHall("10.0.3", "")
	if got, dropped := near.browse(t, "file", 600, 200), droppedSYNs(t, near.Host); got != "map[miss:600]" || dropped != 0 {
		t.Errorf("200 connections a second give %s, and %d SYNs are dropped", got, dropped)
	}

	far, spare := openHall("10.0.4", "list peer "+near.Address), 600
	visitor := &http.Client{Transport: far.Visitor.Transport(t, rig.WebAddress)}
	rig.Eventually(t, "the near AP lets the far one in, which knows what it holds", func() bool {
		time.Sleep(200 * time.Millisecond)
		spare--
		status, _ := rig.Content{Name: fmt.Sprint("file", spare), Size: 2000}.Fetch(visitor, "http://"+rig.WebName)
		return strings.Contains(status, "detail=peer") && strings.Contains(near.Sh(t, "nft list table inet meshcache-gate"), far.Address)
	})
	// How many streams the burst takes, and whether each beats its deadline, is up to the
	// machine's load. So as many again are opened by hand.
	burst := far.browse(t, "file", 300, 0)
	for range 300 {
		conn, err := far.Dial(t.Context(), "tcp", near.Address+":7947")
		rig.Must(t, err)
		rig.Must(t, conn.Close())
	}
	t.Log(burst)
	if dropped := droppedSYNs(t, near.Host) + droppedSYNs(t, far.Host); dropped != 0 || !regexp.MustCompile(`^map\[(miss:\d+ )?peer:`).MatchString(burst) {
		t.Errorf("a burst of what a neighbour holds gives %s, and %d SYNs are dropped", burst, dropped)
	}
	lacks(t, "the status", fmt.Sprint(kernelReportOf(near.agent)), "{kernel")

	// Without the include, the same firewall does harm, and the agent says so.
	d.sh("/etc/init.d/meshcache stop")
	loadFirewall(t, near.Host, d, calls)
	rig.Eventually(t, "the limit drops SYNs", func() bool { return near.browse(t, "file", 80, 0) != "" && droppedSYNs(t, near.Host) > 10 })
	expectNotice(t, near.agent, "The firewall is stopping connections")

	far.Sh(t, "ip link set ap0 down")
	expectNotice(t, far.agent, "No visitor can come in on ap0")
}

func TestAFloodGoesAroundTheCache(t *testing.T) {
	t.Parallel()
	venue, direct := rig.NewVenue(t), new(atomic.Bool)
	ap := venue.AddBridgedAP()
	ap.Visitor.Sh(t, "ip addr add 10.0.3.1/16 dev eth0")
	origin := &http.Server{Handler: new(rig.Origin), ConnState: func(c net.Conn, _ http.ConnState) {
		if strings.HasPrefix(c.RemoteAddr().String(), ap.VisitorAddress+":") {
			direct.Store(true)
		}
	}}
	listener := venue.Web.Listen(t, ":80")
	go func() { _ = origin.Serve(listener) }()
	rig.StartAgent(t, ap.Host, "config intercept\nlist interface ap0")

	made := 0
	rig.Eventually(t, "the flood's connections go straight to the origin", func() bool {
		for range 200 {
			conn, err := ap.Visitor.Dial(t.Context(), "tcp", rig.WebAddress+":80")
			rig.Must(t, err)
			rig.Must(t, conn.Close())
			made++
		}
		return direct.Load()
	})
	if other := ap.Visitor.Sh(t, crowdTool(t)+" browse 10.0.3.1 1 "+rig.WebAddress+":80 calm 5 0"); other != "map[miss:5]\n" || made < 1024 {
		t.Errorf("after %d connections of one visitor, another gets %s", made, other)
	}
}

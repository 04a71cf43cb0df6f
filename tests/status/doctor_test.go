//go:build system

package status

import (
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

func TestDoctor(t *testing.T) {
	t.Parallel()
	const (
		web          = "http://" + rig.WebName
		intercepting = "config intercept\nlist interface ap0\n"
	)
	venue := rig.NewVenue(t)
	venue.Web.Serve(t, ":80", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/tomorrow" {
			w.Header().Set("Date", time.Now().Add(25*time.Hour).UTC().Format(http.TimeFormat))
		}
	}))
	ap := venue.AddBridgedAP()
	agent := rig.NewAgent(t, ap.Host, intercepting)
	examine := func(url string, code int, texts ...string) {
		t.Helper()
		expect(t, command(t, agent, "doctor", "-url", url), code, texts...)
	}
	examine(web, 1, "FAIL agent", "Fix: Start it", "ok kernel", "also on a bridge", "skip rules", "can be written")
	if tables := ap.Sh(t, "nft list ruleset"); strings.TrimSpace(tables) != "" {
		t.Errorf("the doctor left rules:\n%s", tables)
	}

	agent.Start()
	examine(web, 0, "ok config", "ok agent", "ok kernel", "ok bridge ap0 is in the bridge br-lan", "ok rules Web traffic from ap0",
		"ok storage", "ok clock The clock agrees", "ok dns", "ok uplink origin.example answered", "skip neighbours")
	examine(web+"/tomorrow", 1, "FAIL clock", "Fix: Turn NTP on", "1 check failed")
	examine("http://unknown.example", 1, "FAIL dns Looking up unknown.example", "Fix: Give this AP a DNS server")
	examine("", 1, "FAIL dns Looking up the root zone", "ok uplink There is a default route")
	examine(web+":81", 1, "FAIL uplink origin.example:81 does not answer")
	examine(rig.WebName, 1, "is not a URL")

	agent.Reload("option status_listen :0\noption cache_dir /dev/null/cache\noption access_log /dev/null/log\n" +
		"config intercept\nlist interface wlan9\n" +
		"config site expo\nlist host expo.example\noption cert /dev/null\noption key /dev/null\n" +
		"config mesh\noption key '" + meshKey + "'")
	rig.Eventually(t, "the rules follow", func() bool {
		output, _ := run(t, command(t, agent, "status"))
		return strings.Contains(output, "wlan9")
	})
	examine(web, 1, "FAIL bridge There is no interface wlan9", "FAIL rules", "storage The cache", "WARN neighbours No other AP",
		"FAIL sites The site expo passes through uncached", "WARN access The access log is losing lines", "nobody can log in without a token")

	agent.Stop(syscall.SIGTERM)
	agent.WriteConfig(intercepting)
	ap.Sh(t, "ip addr flush dev br-lan")
	examine(web, 1, "FAIL bridge br-lan has no address", "FAIL uplink There is no default route")
	agent.WriteConfig("option disk_sise 1G")
	examine(web, 1, "FAIL config", "disk_size")
}

//go:build system

// Package mirrors checks package mirrors and download rules from outside, with
// real clients. Every server is the test's own, in a namespace with no way out.
package mirrors

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"meshcache/tests/internal/rig"
)

const meshed = "config mesh\n option key 8f1c0a7be2d94c35a6f07e1b52c8d3946a0be7f1c25d8e3470b9a6c1f2e3d4b5\n"

// A venue is bridged APs that intercept, in one mesh.
type venue struct {
	*rig.Venue
	t      testing.TB
	aps    []*rig.AP
	agents []*rig.Agent
}

// newVenue gives every AP and visitor these lines of a hosts file.
func newVenue(t testing.TB, aps int, hosts string) *venue {
	v := &venue{Venue: rig.NewVenue(t), t: t}
	for range aps {
		ap := v.AddBridgedAP()
		ap.SetHosts(t, hosts)
		v.aps = append(v.aps, ap)
	}
	return v
}

func (v *venue) start(main, sites string, env ...string) {
	for _, ap := range v.aps {
		agent := rig.NewAgent(v.t, ap.Host, main+"\nconfig intercept\n list interface ap0\n"+meshed+sites)
		agent.Env = env
		agent.Start()
		v.agents = append(v.agents, agent)
	}
	for _, agent := range v.agents {
		rig.Eventually(v.t, "the mesh is whole and the sites are diverted", func() bool {
			s := agent.Status()
			return len(s.Mesh.Members) == len(v.aps) && (sites == "" || len(s.Intercept.SiteAddresses) > 0)
		})
	}
}

// awaitHints waits until the second AP has heard of all that the first holds.
func (v *venue) awaitHints(t testing.TB) {
	rig.Eventually(t, "the hints have arrived", func() bool {
		var status struct{ Mesh struct{ Hints int } }
		v.agents[1].GetJSON("/api/v1/status", &status)
		return status.Mesh.Hints >= v.agents[0].Status().Store.Objects
	})
}

// uplinkBytes is the gateway's own count of what has come down, with every header.
func (v *venue) uplinkBytes(t testing.TB) int64 {
	count, err := strconv.ParseInt(strings.TrimSpace(v.Gateway.Sh(t, "cat /sys/class/net/wan/statistics/rx_bytes")), 10, 64)
	rig.Must(t, err)
	return count
}

func wantOnce(t testing.TB, uplink, files int64) {
	t.Helper()
	ratio := float64(uplink) / float64(files)
	if t.Logf("the uplink carried %.3f times the files' %d bytes", ratio, files); ratio < 1 || ratio > 1.1 {
		t.Error("want from 1 to 1.1 times")
	}
}

type reply struct {
	status int
	header http.Header
	body   string
}

// get takes fields as "Name: value".
func get(t testing.TB, client *http.Client, url string, fields ...string) reply {
	t.Helper()
	request, err := http.NewRequest(http.MethodGet, url, nil)
	rig.Must(t, err)
	for _, line := range fields {
		name, value, _ := strings.Cut(line, ": ")
		request.Header.Add(name, value)
	}
	response, err := client.Do(request)
	rig.Must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	return reply{response.StatusCode, response.Header, string(body)}
}

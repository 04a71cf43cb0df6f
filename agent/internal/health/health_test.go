package health

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/proxy/intercept"
)

func TestVerdicts(t *testing.T) {
	now := time.Unix(1800000000, 0)
	expo := []api.Site{{Name: "expo", Hosts: []string{"expo.example"}, Expires: now.AddDate(0, 1, 0)}}
	for _, c := range []struct {
		status   api.Status
		failures Failures
		want     string // how the first problem starts
		healthy  bool
	}{
		{api.Status{Sites: expo}, Failures{}, "", true},
		{api.Status{ReloadError: "line 3"}, Failures{}, "warning config: The changed config was refused", false},
		{api.Status{ReloadError: "line 3", Store: api.Store{Problem: "gone"}}, Failures{}, "error storage: The cache's disk is not in use", false},
		{api.Status{Store: api.Store{Problem: "full", OnDisk: true}}, Failures{}, "warning storage: The cache's disk is in trouble, and visitors are served without it where need be: full.", false},
		{api.Status{Store: api.Store{Note: "in RAM"}}, Failures{}, "note storage: Storage: in RAM.", true},
		{api.Status{Store: api.Store{Note: "in RAM"}}, Failures{DiskMissing: true}, "warning storage: The cache is not on its disk: in RAM.", false},
		{api.Status{Intercept: &intercept.Status{Problem: "no port"}}, Failures{}, "error intercept: Visitors reach the web, but not", false},
		{api.Status{Intercept: &intercept.Status{Problem: "no port", Ports: make([]intercept.Port, 1)}}, Failures{}, "warning intercept: Some visitors", false},
		{api.Status{Uplink: api.Uplink{Down: true, Unreachable: []string{"typo.example"}}}, Failures{}, "note uplink: No answer from typo.example", true},
		{api.Status{Uplink: api.Uplink{Down: true, Unreachable: []string{"a", "b"}}}, Failures{}, "error uplink: The uplink seems to be down: nothing has come in since a and b", false},
		{api.Status{Uplink: api.Uplink{Unreachable: []string{"expo.example"}}, Sites: expo}, Failures{}, "warning uplink: No answer from expo.example", false},
		{api.Status{Sites: []api.Site{{Name: "expo", Warning: "it is self-signed"}}}, Failures{}, "warning site: Visitors' browsers will refuse the certificate of expo: it is self-signed.", false},
		{api.Status{Sites: []api.Site{{Name: "expo", Problem: "expired"}}}, Failures{}, "warning site: The site expo passes through uncached: expired.", false},
		{api.Status{Sites: []api.Site{{Name: "expo", Expires: now.Add(5 * time.Hour)}}}, Failures{}, "note site: The certificate of expo expires in 5 h.", true},
		{api.Status{Mesh: api.Mesh{Problem: "no address"}}, Failures{}, "error mesh: This AP is not in the mesh", false},
		{api.Status{Mesh: api.Mesh{Down: strings.Fields("a b c d e f")}}, Failures{}, "warning neighbour: a, b, c, d and 2 more are down.", false},
		{api.Status{}, Failures{NDN: "in use"}, "warning ndn:", false},
		{api.Status{}, Failures{AccessLog: "read-only"}, "warning access_log:", false},
	} {
		Judge(&c.status, c.failures, now)
		JudgeMembers(&c.status)
		var got string
		if problems := c.status.Problems; len(problems) > 0 {
			got = fmt.Sprintf("%s %s: %s", problems[0].Severity, problems[0].Part, problems[0].Text)
			if !c.healthy && problems[0].Fix == "" {
				t.Errorf("%q has no fix", got)
			}
		}
		if !strings.HasPrefix(got, c.want) || (got == "") != (c.want == "") || c.status.Healthy != c.healthy {
			t.Errorf("got %q and healthy %v; want %q and %v", got, c.status.Healthy, c.want, c.healthy)
		}
	}
}

func TestEveryPartHasWordsForOtherNodes(t *testing.T) {
	for _, part := range api.OwnParts {
		if troubles[part] == "" {
			t.Errorf("%s has none", part)
		}
	}
}

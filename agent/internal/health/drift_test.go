package health

import (
	"fmt"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"meshcache/agent/internal/api"
)

func TestDrift(t *testing.T) {
	now := time.Now()
	usual := api.Profile{Version: "2", Rules: "r", Sites: "s", Certificates: "c", Expires: now.Add(30 * 24 * time.Hour)}
	v := new(api.Venue)
	for i, change := range []func(*api.Node){
		func(n *api.Node) { n.Rules = "" },
		func(n *api.Node) { n.Sites, n.Certificates, n.Expires = "", "", time.Time{} },
		func(n *api.Node) { n.Certificates, n.Expires = "old", now.Add(50*time.Hour) },
		func(n *api.Node) { n.Version = "3" },
		func(n *api.Node) { n.Up, n.Rules = false, "x" },
		func(n *api.Node) { n.Profile = api.Profile{Version: api.EarlierVersion} },
		func(n *api.Node) { n.Profile = api.Profile{} },
	} {
		v.Nodes = append(v.Nodes, api.Node{Name: fmt.Sprint("ap", i), Up: true, Profile: usual})
		change(&v.Nodes[i])
	}
	JudgeDrift(v, now)
	var got []string
	for _, p := range v.Problems {
		got = append(got, p.Text)
	}
	if diff := cmp.Diff([]string{
		"At ap2, a certificate expires in 2 days.", "At ap0, the rules differ from the other APs'.",
		"At ap1, the sites differ from the other APs'.", "At ap2, the certificates differ from the other APs'.",
	}, got); diff != "" {
		t.Error(diff)
	}
}

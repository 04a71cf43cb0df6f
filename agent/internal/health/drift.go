package health

import (
	"fmt"
	"slices"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/words"
)

// JudgeDrift marks the nodes that differ from most, and adds the venue's problems
// with that and with certificates that are about to end.
func JudgeDrift(v *api.Venue, now time.Time) {
	var compared []*api.Node
	for i := range v.Nodes {
		n := &v.Nodes[i]
		n.Drift = []api.Aspect{}
		if n.Up && n.Version != "" && n.Version != api.EarlierVersion {
			compared = append(compared, n)
		}
	}
	if len(v.Nodes) > 1 { // a node on its own has said it already
		judgeExpiry(v, compared, now)
	}
	markOdd(v, compared, api.AspectRules, func(n *api.Node) string { return n.Rules })
	markOdd(v, compared, api.AspectSites, func(n *api.Node) string { return n.Sites })
	// Other sites have other certificates anyway.
	compared = slices.DeleteFunc(compared, func(n *api.Node) bool { return slices.Contains(n.Drift, api.AspectSites) })
	markOdd(v, compared, api.AspectCertificates, func(n *api.Node) string { return n.Certificates })
}

func markOdd(v *api.Venue, nodes []*api.Node, aspect api.Aspect, sumOf func(*api.Node) string) {
	// A tie goes to the first to get there, so that every page blames the same nodes.
	votes, usual := map[string]int{}, ""
	for _, n := range nodes {
		if votes[sumOf(n)]++; votes[sumOf(n)] > votes[usual] {
			usual = sumOf(n)
		}
	}
	var odd []string
	for _, n := range nodes {
		if sumOf(n) != usual {
			n.Drift, odd = append(n.Drift, aspect), append(odd, n.Name)
		}
	}
	if odd != nil {
		v.Problems = append(v.Problems, api.Problem{
			Part: api.PartDrift, Severity: api.Warning, Text: fmt.Sprintf("At %s, the %s differ from the other APs'.", words.List(odd), aspect),
			Fix: "Give every AP the same config and certificates, with meshcache-venue apply.",
		})
	}
}

func judgeExpiry(v *api.Venue, nodes []*api.Node, now time.Time) {
	var names []string
	first := expiryNotice
	for _, n := range nodes {
		// One that has expired is among the node's own troubles.
		if left := n.Expires.Sub(now); !n.Expires.IsZero() && left > 0 && left < expiryNotice {
			names, first = append(names, n.Name), min(first, left)
		}
	}
	if names != nil {
		v.Problems = append(v.Problems, api.Problem{
			Part: api.PartDrift, Severity: api.Warning, Text: fmt.Sprintf("At %s, a certificate expires in %s.", words.List(names), words.Duration(first)),
			Fix: "Renew it, and send it with meshcache-venue apply.",
		})
	}
}

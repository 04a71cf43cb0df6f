// Package health says in plain words what is wrong with a node, and what to do.
package health

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/words"
)

// expiryNotice is short, as the certificates that belong on an AP are short-lived.
const expiryNotice = 3 * 24 * time.Hour

// Failures are those that a status has no field for. "" is none.
type Failures struct {
	NDN, AccessLog string
	Proxy          []string // see proxy.Stats.Warnings
	DiskMissing    bool     // the cache is not on the disk that the config names, or that it was on
}

var gravity = []api.Severity{api.Error, api.Warning, api.Note}

func report(s *api.Status, part api.Part, severity api.Severity, text, fix string) {
	s.Problems = append(s.Problems, api.Problem{Part: part, Severity: severity, Text: text, Fix: fix})
	slices.SortStableFunc(s.Problems, func(a, b api.Problem) int {
		return cmp.Compare(slices.Index(gravity, a.Severity), slices.Index(gravity, b.Severity))
	})
	s.Healthy = s.Problems[0].Severity == api.Note
}

// Judge fills in Healthy and the node's own Problems.
func Judge(s *api.Status, failures Failures, now time.Time) {
	s.Healthy, s.Problems = true, []api.Problem{}
	if s.ReloadError != "" {
		report(s, api.PartConfig, api.Warning, "The changed config was refused, so the former one is in force: "+s.ReloadError,
			"Correct the file and reload. As it stands, the agent may not start again.")
	}
	judgeStore(s, failures.DiskMissing)
	if i := s.Intercept; i != nil && i.Problem != "" {
		severity, text := api.Warning, "Some visitors go around the cache: "
		if len(i.Ports) == 0 {
			severity, text = api.Error, "Visitors reach the web, but not through the cache: "
		}
		report(s, api.PartIntercept, severity, text+i.Problem+".", "Run meshcache doctor on this AP.")
	}
	for _, warning := range failures.Proxy {
		report(s, api.PartIntercept, api.Warning, warning, "")
	}
	judgeKernel(s)
	judgeUplink(s)
	if s.Mesh.Problem != "" {
		report(s, api.PartMesh, api.Error, "This AP is not in the mesh, and caches alone: "+s.Mesh.Problem+".",
			"Check that the mesh interface is up and has an address, or set option address.")
	}
	for _, site := range s.Sites {
		const renew = "Put a valid certificate and its key in place. They are picked up without a reload."
		if left := site.Expires.Sub(now); site.Problem != "" {
			report(s, api.PartSite, api.Warning, fmt.Sprintf("The site %s passes through uncached: %s.", site.Name, site.Problem), renew)
		} else if site.Warning != "" {
			report(s, api.PartSite, api.Warning, Refused(site.Name, site.Warning), renew)
		} else if left < expiryNotice {
			report(s, api.PartSite, api.Note, fmt.Sprintf("The certificate of %s expires in %s.", site.Name, words.Duration(max(left, 0))), renew)
		}
	}
	if failures.NDN != "" {
		report(s, api.PartNDN, api.Warning, "The NDN forwarder cannot start: "+failures.NDN+".", "Free its socket and port, or choose others in section ndn.")
	}
	if failures.AccessLog != "" {
		report(s, api.PartAccessLog, api.Warning, "The access log is losing lines: "+failures.AccessLog+".", "Set option access_log to a file that can be written.")
	}
}

// Refused words a site's warning.
func Refused(site, warning string) string {
	return fmt.Sprintf("Visitors' browsers will refuse the certificate of %s: %s.", site, warning)
}

func judgeStore(s *api.Status, diskMissing bool) {
	if s.Store.Problem != "" {
		severity, text := api.Warning, "The cache's disk is in trouble, and visitors are served without it where need be: "
		if !s.Store.OnDisk {
			severity, text = api.Error, "The cache's disk is not in use, so only small objects are kept, in memory: "
		}
		report(s, api.PartStorage, severity, text+s.Store.Problem+".",
			"Check that the disk is mounted, writable, fast enough and not full, or set option cache_dir. It is tried again by itself.")
	}
	if diskMissing {
		report(s, api.PartStorage, api.Warning, "The cache is not on its disk: "+s.Store.Note+".", "Plug in and mount the disk, or set option cache_dir. The cache moves by itself.")
	} else if s.Store.Note != "" {
		report(s, api.PartStorage, api.Note, "Storage: "+s.Store.Note+".", "")
	}
	if s.Store.Damaged > 0 || s.Store.Rebuilds > 0 {
		report(s, api.PartStorage, api.Note, "Damaged data was found on the disk and dropped. No visitor got any of it.",
			"After a power cut that is normal. Otherwise, replace the disk.")
	}
}

// UplinkIsDown reads a status that has been judged.
func UplinkIsDown(s *api.Status) bool {
	return slices.ContainsFunc(s.Problems, func(p api.Problem) bool { return p.Part == api.PartUplink && p.Severity == api.Error })
}

// judgeUplink takes one silent origin for a mistyped address, unless it is the
// venue's own or has already been answered for from the cache.
func judgeUplink(s *api.Status) {
	silent := s.Uplink.Unreachable
	own := slices.ContainsFunc(s.Sites, func(site api.Site) bool {
		return slices.ContainsFunc(site.Hosts, func(host string) bool { return slices.Contains(silent, host) })
	})
	const meanwhile = " What is cached is still served."
	switch {
	case len(silent) == 0:
	case s.Uplink.Down && (len(silent) > 1 || own || s.Requests.Offline > 0):
		report(s, api.PartUplink, api.Error, "The uplink seems to be down: nothing has come in since "+words.List(silent)+" failed."+meanwhile,
			"Check the gateway's line to the internet, and DNS.")
	case own:
		report(s, api.PartUplink, api.Warning, "No answer from "+words.List(silent)+"."+meanwhile, "Check the site's server.")
	default:
		report(s, api.PartUplink, api.Note, "No answer from "+words.List(silent)+" in the last 30 s.", "")
	}
}

// JudgeMembers adds the nodes that are down.
func JudgeMembers(s *api.Status) {
	const fix = "Check power and the mesh link there. The other APs carry on meanwhile."
	switch down := s.Mesh.Down; len(down) {
	case 0:
	case 1:
		report(s, api.PartNeighbour, api.Warning, down[0]+" is down.", fix)
	default:
		report(s, api.PartNeighbour, api.Warning, words.List(down)+" are down.", fix)
	}
}

var troubles = map[api.Part]string{
	api.PartConfig: "a changed config was refused", api.PartStorage: "the disk is missing or cannot be written",
	api.PartIntercept: "visitors go around the cache", api.PartUplink: "origins cannot be reached",
	api.PartMesh: "the mesh link is failing", api.PartSite: "a site passes through uncached, or browsers refuse its certificate",
	api.PartNDN: "the NDN forwarder cannot start", api.PartAccessLog: "the access log is losing lines",
	api.PartKernel: "visitors are turned away before they reach the cache",
}

// JudgeNodes returns what the other nodes report, one problem for each part.
func JudgeNodes(nodes []api.Node) []api.Problem {
	problems := []api.Problem{}
	for _, part := range api.OwnParts {
		var names []string
		for _, n := range nodes {
			if n.Up && !n.Self && slices.Contains(n.Troubles, part) {
				names = append(names, n.Name)
			}
		}
		if len(names) > 0 {
			problems = append(problems, api.Problem{
				Part: api.PartNeighbour, Severity: api.Warning,
				Text: fmt.Sprintf("At %s, %s.", words.List(names), troubles[part]), Fix: "Open the status page there, or run meshcache doctor on it.",
			})
		}
	}
	return problems
}

package agent

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/health"
	"meshcache/proxy"
)

// status adds what is too dear to gather at every tick.
func (a *agent) status() *api.Status {
	s := a.ownStatus()
	a.recordFigures(s)
	s.Figures = a.keeping()
	s.Mesh.Members, s.Mesh.Down = []api.Member{}, []string{}
	for _, m := range a.members() {
		if m.Up {
			s.Mesh.Members = append(s.Mesh.Members, api.Member{ID: m.ID.String(), Name: m.Name, Address: addressOf(m), Hops: m.Hops})
		} else {
			s.Mesh.Down = append(s.Mesh.Down, m.Name)
		}
	}
	health.JudgeMembers(s)
	if keeper := a.tastes.Load(); keeper != nil {
		s.Tastes = keeper.Status()
	}
	if shim := a.ndn.shim.Load(); shim != nil {
		s.NDN = new(shim.Status())
	}
	return s
}

// ownStatus is the node's figures and its own problems.
func (a *agent) ownStatus() *api.Status {
	c := a.config.Load()
	s := &api.Status{Name: c.Name, Version: Version(), ConfigSum: c.Sums.File, Uptime: int64(time.Since(a.started).Seconds())}
	if problem := a.reloadError.Load(); problem != nil {
		s.ReloadError = *problem
	}
	proxied := a.proxy.Stats()
	describeProxy(s, proxied)

	stored := a.store.Stats()
	s.Store = api.Store{
		Objects: stored.Objects, Bytes: stored.Bytes, Pinned: stored.Pinned, Limit: stored.Limit,
		OnDisk: stored.OnDisk, Dir: a.storage.dir(), Note: a.storage.note(), Problem: stored.Problem, Policy: c.Policy.String(),
		Evictions: stored.Evictions, Damaged: stored.Damaged, Rebuilds: stored.Rebuilds,
	}
	m := stored.Memory
	s.Memory = api.Memory{Hot: m.Hot, Cold: m.Cold, Bytes: m.Weight, Hits: m.Hits, Misses: m.Misses, GhostHits: m.GhostHits, HandSteps: m.HandSteps}

	if link := a.mesh.Load(); link != nil {
		n := link.node.Stats()
		s.Mesh.Enabled, s.Mesh.Problem, s.Mesh.Hints, s.Mesh.Rejected = true, n.Problem, n.Hints, n.Rejected
		s.Mesh.Control, s.Mesh.Streams, s.Mesh.Datagrams = api.Flow(n.Control), api.Flow(n.Streams), api.Flow(n.Datagrams)
	}
	if i := a.interceptor.Load(); i != nil {
		s.Intercept = new(i.Status())
	}
	s.Visitors = a.readMeter(s.Intercept)
	s.Kernel = a.kernel.seen.Load()
	failures := health.Failures{Proxy: proxied.Warnings, DiskMissing: a.storage.current().Missing}
	if problem := a.ndn.problem.Load(); problem != nil {
		failures.NDN = *problem
	}
	if err := a.operator.accessLog.Problem(); err != nil {
		failures.AccessLog = err.Error()
	}
	health.Judge(s, failures, time.Now())
	return s
}

func describeProxy(s *api.Status, p proxy.Stats) {
	n := p.Requests
	s.Requests = api.Requests{
		Hit: n[proxy.Hit], Peer: n[proxy.Peer], Miss: n[proxy.Miss], Pass: n[proxy.Pass], Error: n[proxy.Failed],
		Revalidated: p.Revalidated, Collapsed: p.Collapsed, Offline: p.Offline,
	}
	s.Bytes = api.Bytes{FromStore: p.FromStore, FromNeighbours: p.FromNeighbours, FromOrigin: p.FromOrigin, Uplink: p.UplinkBytes, Mesh: p.MeshBytes}
	s.Bytes.Settle()
	s.ForNeighbours, s.Mesh.FalseHints = api.Traffic(p.ForNeighbours), p.FalseHints
	s.Connections, s.Refused = p.Connections, p.Refused
	s.Uplink = api.Uplink{Down: p.UplinkDown, Unreachable: append([]string{}, p.Unreachable...)}
	s.Uncached, s.Sites = []api.Uncached{}, []api.Site{}
	for reason, traffic := range p.Uncached {
		s.Uncached = append(s.Uncached, api.Uncached{Reason: reason, Text: health.Explain(reason), Traffic: api.Traffic(traffic)})
	}
	slices.SortFunc(s.Uncached, func(a, b api.Uncached) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), strings.Compare(a.Reason, b.Reason))
	})
	for _, site := range p.Sites {
		s.Sites = append(s.Sites, api.Site(site))
	}
}

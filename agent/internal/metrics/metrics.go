package metrics

import (
	"fmt"
	"runtime"
	"slices"

	"meshcache/agent/internal/api"
	"meshcache/ndnshim"
	"meshcache/ndnshim/forward"
	"meshcache/proxy/intercept"
)

// Format returns the body of /metrics. The names are published in docs/api.md.
func Format(s *api.Status) []byte {
	var p page
	add(p.family("info", "The node's name and version."), 1, "name", s.Name, "version", s.Version)
	add(p.family("uptime_seconds", "Time since the agent started."), s.Uptime)
	add(p.family("goroutines", "Goroutines of the agent."), runtime.NumGoroutine())
	add(p.family("healthy", "Whether there is no error or warning."), flag(s.Healthy))
	troubled := p.family("problem", "Whether a part has an error or a warning.")
	for _, part := range append(slices.Clone(api.OwnParts), api.PartNeighbour) {
		add(troubled, flag(slices.ContainsFunc(s.Problems, func(p api.Problem) bool { return p.Part == part && p.Severity != api.Note })), "part", string(part))
	}
	p.traffic(s)
	p.store(s.Store, s.Memory)
	p.sites(s.Sites)
	if s.Intercept != nil {
		add(p.family("intercept_ports", "Interfaces whose visitors are intercepted."), len(s.Intercept.Ports))
	}
	if s.Visitors != nil {
		p.visitors(s.Visitors)
	}
	if s.Kernel != nil {
		p.kernel(s.Kernel)
	}
	if s.Mesh.Enabled {
		p.mesh(s.Mesh)
	}
	if s.NDN != nil {
		p.ndn(s.NDN)
	}
	if s.Tastes != nil {
		add(p.family("tastes_share_bytes", "Disk kept for groups of like visitors."), s.Tastes.ShareBytes)
		add(p.family("tastes_groups", "Groups of like visitors."), len(s.Tastes.Groups))
	}
	return p.Bytes()
}

func (p *page) traffic(s *api.Status) {
	r, b := s.Requests, s.Bytes
	p.family("requests_total", "Visitors' requests.").
		by("outcome", []part{{"hit", r.Hit}, {"peer", r.Peer}, {"miss", r.Miss}, {"pass", r.Pass}, {"error", r.Error}})
	p.family("special_hits_total", "Hits and peer hits that were not plain ones.").
		by("kind", []part{{"revalidated", r.Revalidated}, {"collapsed", r.Collapsed}, {"offline", r.Offline}})
	p.family("sent_bytes_total", "Body bytes sent to visitors.").
		by("source", []part{{"store", b.FromStore}, {"neighbours", b.FromNeighbours}, {"origin", b.FromOrigin}})
	p.family("received_bytes_total", "Body bytes received, on behalf of other nodes too.").
		by("link", []part{{"uplink", b.Uplink}, {"mesh", b.Mesh}})
	var requests, bytes []part
	for _, u := range s.Uncached {
		requests, bytes = append(requests, part{u.Reason, u.Requests}), append(bytes, part{u.Reason, u.Bytes})
	}
	p.family("uncached_requests_total", "Requests that passed the cache.").by("reason", requests)
	p.family("uncached_bytes_total", "Body bytes that passed the cache.").by("reason", bytes)
	add(p.family("neighbour_requests_total", "Requests answered for other nodes."), s.ForNeighbours.Requests)
	add(p.family("neighbour_bytes_total", "Body bytes sent to other nodes."), s.ForNeighbours.Bytes)
	add(p.family("connections", "Visitors' open connections."), s.Connections)
	add(p.family("refused_total", "Connections and heads that were past a limit."), s.Refused)
	add(p.family("uplink_down", "Whether no origin was heard from since one failed."), flag(s.Uplink.Down))
	add(p.family("unreachable_origins", "Origins that failed in the last 30 s."), len(s.Uplink.Unreachable))
}

func (p *page) visitors(v *intercept.Volume) {
	family := p.family("visitor_bytes_total", "All that crossed the visitors' ports, less IP, TCP and UDP headers.")
	for i, t := range []intercept.Transfer{v.HTTP, v.Sites, v.HTTPS, v.Other} {
		class := [...]string{"http", "sites", "https", "other"}[i]
		add(family, t.Down, "class", class, "direction", "down")
		add(family, t.Up, "class", class, "direction", "up")
	}
}

func (p *page) kernel(k *api.Kernel) {
	add(p.family("dropped_syns_total", "SYNs for the cache that the firewall stopped."), k.DroppedSYNs)
	add(p.family("intercept_ports_down", "Intercepted interfaces that are down."), len(k.Down))
	var used, limits []part
	for _, t := range k.Tables {
		used, limits = append(used, part{t.Name, uint64(t.Used)}), append(limits, part{t.Name, uint64(t.Limit)})
	}
	p.family("kernel_table_entries", "Entries in a table of the kernel.").by("table", used)
	p.family("kernel_table_limit", "Entries that a table of the kernel may have.").by("table", limits)
}

func (p *page) store(s api.Store, m api.Memory) {
	add(p.family("store_objects", "Objects held."), s.Objects)
	add(p.family("store_bytes", "Bytes held."), s.Bytes)
	add(p.family("store_pinned_bytes", "Bytes that are never evicted."), s.Pinned)
	add(p.family("store_limit_bytes", "Bytes that may be held."), s.Limit)
	add(p.family("store_on_disk", "Whether the cache folder is in use."), flag(s.OnDisk))
	add(p.family("store_evictions_total", "Objects evicted."), s.Evictions)
	add(p.family("store_damaged_total", "Slices and records that failed their check."), s.Damaged)
	add(p.family("store_rebuilds_total", "Times that a damaged index was replaced."), s.Rebuilds)
	p.family("memory_entries", "Entries of the memory index.").by("state", []part{{"hot", uint64(m.Hot)}, {"cold", uint64(m.Cold)}})
	add(p.family("memory_bytes", "Size of the memory index."), m.Bytes)
	p.family("memory_lookups_total", "Lookups in the memory index.").by("result", []part{{"hit", m.Hits}, {"miss", m.Misses}})
	add(p.family("memory_ghost_hits_total", "Insertions of a key that was evicted lately."), m.GhostHits)
	add(p.family("memory_hand_steps_total", "Entries examined for eviction."), m.HandSteps)
}

func (p *page) sites(sites []api.Site) {
	cached := p.family("site_cached", "Whether a site's certificate is usable.")
	for _, site := range sites {
		add(cached, flag(site.Problem == ""), "site", site.Name)
	}
	expiry := p.family("site_expiry_timestamp_seconds", "When a site's certificate expires.")
	for _, site := range sites {
		if !site.Expires.IsZero() {
			add(expiry, site.Expires.Unix(), "site", site.Name)
		}
	}
}

func (p *page) mesh(m api.Mesh) {
	p.family("mesh_members", "Nodes, this one included.").by("state", []part{{"up", uint64(len(m.Members))}, {"down", uint64(len(m.Down))}})
	add(p.family("mesh_hints", "Hints held for other nodes."), m.Hints)
	add(p.family("mesh_false_hints_total", "Requests of other nodes that this one could not answer."), m.FalseHints)
	add(p.family("mesh_rejected_total", "Packets and connections without the key, or replayed."), m.Rejected)
	p.family("mesh_sent_bytes_total", "Bytes sent to other nodes.").
		by("kind", []part{{"control", m.Control.Sent}, {"stream", m.Streams.Sent}, {"datagram", m.Datagrams.Sent}})
	p.family("mesh_received_bytes_total", "Bytes received from other nodes.").
		by("kind", []part{{"control", m.Control.Received}, {"stream", m.Streams.Received}, {"datagram", m.Datagrams.Received}})
}

func (p *page) ndn(s *ndnshim.Status) {
	c, t := s.Counts, s.Tables
	add(p.family("ndn_info", "The forwarder's settings."), 1,
		"strategy", string(s.Strategy), "policy", string(s.Policy), "aggregator", fmt.Sprint(s.Aggregator))
	p.family("ndn_events_total", "What the forwarder has done.").by("event", []part{
		{"hits", c.Hits}, {"misses", c.Misses}, {"aggregated", c.Aggregated}, {"loops", c.Loops}, {"congested", c.Congested},
		{"refused", c.Refused}, {"expired", c.Expired}, {"crumbs_followed", c.CrumbsFollowed}, {"dead_ends", c.DeadEnds},
		{"updates", c.Updates}, {"evictions", c.Evictions}, {"unsolicited", c.Unsolicited}, {"out_of_scope", c.OutOfScope},
		{"malformed", c.Malformed}, {"queue_drops", s.QueueDrops}, {"bad_frames", s.BadFrames}, {"send_errors", s.SendErrors},
		{"satisfied", c.Satisfied}, {"lost_datagrams", s.LostDatagrams}, {"incomplete", s.Incomplete},
	})
	p.family("ndn_entries", "Entries of the forwarder's tables.").by("table", []part{
		{"pending", uint64(t.Pending)}, {"prefixes", uint64(t.Prefixes)}, {"trails", uint64(t.Trails)}, {"stored", uint64(t.Stored)},
	})
	add(p.family("ndn_store_bytes", "Bytes in the content store."), t.StoreUsed)
	add(p.family("ndn_store_limit_bytes", "Size of the content store."), t.StoreCapacity)

	packets := p.family("ndn_face_packets_total", "Packets that crossed a face.")
	eachWay(s.Faces, func(traffic forward.Traffic, labels []string) {
		for _, kind := range []part{{"interest", traffic.Interests}, {"data", traffic.Data}, {"nack", traffic.Nacks}} {
			add(packets, kind.value, append(labels, "type", kind.label)...)
		}
	})
	bytes := p.family("ndn_face_bytes_total", "Bytes that crossed a face.")
	eachWay(s.Faces, func(traffic forward.Traffic, labels []string) { add(bytes, traffic.Bytes, labels...) })

	intervals, seen := p.family("ndn_category_interval_seconds", "The estimated time between requests of a category."), map[string]bool{}
	for _, category := range s.Categories {
		if !seen[category.Name] { // long names are cut, and may then be equal
			seen[category.Name] = true
			add(intervals, category.IntervalSeconds, "category", category.Name)
		}
	}
}

func eachWay(faces []forward.FaceStatus, visit func(_ forward.Traffic, labels []string)) {
	for _, face := range faces {
		id, kind := fmt.Sprint(face.ID), fmt.Sprint(face.Kind)
		visit(face.In, []string{"face", id, "kind", kind, "direction", "in"})
		visit(face.Out, []string{"face", id, "kind", kind, "direction", "out"})
	}
}

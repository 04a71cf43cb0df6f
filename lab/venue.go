package lab

import (
	"context"

	"meshcache/lab/internal/venue"
)

func venueCommand(f *flagSet) func(context.Context) error {
	c := venue.Config{Settings: venue.DefaultSettings()}
	f.list(&c.Scenarios, "scenario", "scenarios: warm, cold, zipf, sizes, moving, programme, slow-uplink, many, large (default warm,cold)")
	f.list(&c.Policies, "policy", "policies: lru, lfu, lfuda, local-external, venue (default all)")
	f.numbers(&c.PUnif, "p-unif", "shares of requests for objects wanted everywhere (default 0.1 to 0.9)")
	f.numbers(&c.PLocal, "p-local", "shares of a local object's requests made at its home node (default by scenario)")
	f.StringVar(&c.Topology, "topology", "", "a `file`, grid:ROWSxCOLUMNS or random:NODES (default grid:3x9)")
	f.IntVar(&c.Gateways, "gateways", 0, "how many, unless the topology names them (default 1: each node in turn)")
	f.StringVar(&c.Workload, "workload", "", "take the requests from this `file`: time, node, object, size")
	f.StringVar(&c.WriteWorkload, "write-workload", "", "only write the first run's requests to this `file`")
	f.IntVar(&c.Runs, "runs", 0, "runs at each point (default 27)")
	f.Uint64Var(&c.Seed, "seed", c.Seed, "seed of everything random")
	f.DurationVar(&c.Warmup, "warmup", 0, "unmeasured time in which the caches fill (default by scenario)")
	f.DurationVar(&c.Duration, "duration", 0, "measured time (default 5m, or up to a workload's last request)")
	f.DurationVar(&c.Gap, "gap", 0, "mean time between one node's requests (default 15s)")
	f.size(&c.Size, "size", "of the mean object (default 100000000)")
	f.size(&c.Cache, "cache", "of each node's cache (default 1000000000)")
	f.Float64Var(&c.Link, "link", c.Link, "`Mbit/s` each way between two nodes")
	f.Float64Var(&c.Access, "access", c.Access, "`Mbit/s` that one node's visitors share")
	f.Float64Var(&c.Uplink, "uplink", 0, "`Mbit/s` of a gateway's uplink (default 1000)")
	f.Float64Var(&c.UplinkCost, "uplink-cost", c.UplinkCost, "what the uplink counts as when a source is chosen, in `hops`")
	f.DurationVar(&c.HintDelay, "hint-delay", c.HintDelay, "time until other nodes learn of a change")
	f.Float64Var(&c.FalsePositives, "false-positives", c.FalsePositives, "`share` of absent objects that a node's hints claim")
	f.BoolVar(&c.Join, "join", false, "let a node's requests for one object share a download, as the agent does")
	out := f.output()
	return func(ctx context.Context) error { return venue.Run(ctx, c, *out) }
}

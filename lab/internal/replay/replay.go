// Package replay runs a trace against replacement policies and cache sizes.
package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"meshcache/cachestore/cush"
	"meshcache/counters"
	"meshcache/lab/internal/input"
	"meshcache/lab/internal/report"
	"meshcache/lab/internal/store"
	"meshcache/lab/internal/trace"
)

// A Config is one replay, of File or else of a Synthetic trace.
type Config struct {
	File, Format string
	Synthetic    string // a name for [trace.Synthetic]
	Keys         int    // in the synthetic trace
	Seed         uint64
	Policies     []string // none for all
	Sizes        []string // entries, or bytes if they have a unit; none for a sweep
}

const optimal = "optimal"

var allPolicies = []string{"cush", "clock", "sieve", "lru", "lfu", "lfuda", "gdsf", "arc", "s3-fifo", "w-tinylfu", "venue", optimal}

var aliases = map[string]string{"opt": optimal, "belady": optimal, "s3fifo": "s3-fifo", "wtinylfu": "w-tinylfu", "tinylfu": "w-tinylfu"}

// Run replays and writes the results.
func Run(ctx context.Context, c Config, out report.Output) error {
	policies, err := parsePolicies(c.Policies)
	if err != nil {
		return err
	}
	sizes, inBytes, err := input.Capacities(c.Sizes)
	if err != nil {
		return err
	}
	t, err := c.load()
	if err != nil {
		return err
	}
	t.LeftOut.Report(out)
	if t.Headless {
		out.Notef("there is no header, so the columns are taken to be key and size")
	}
	if inBytes && !t.Sized {
		return errors.New("the trace has no sizes, so give -size in entries, without a unit")
	}
	b := newBench(t, inBytes || len(sizes) == 0 && t.Sized)
	if len(sizes) == 0 {
		sizes = b.sweep()
	}
	rows, err := report.Run(ctx, out, "replay", len(policies)*len(sizes), func(i int) report.Row {
		policy, size := policies[i/len(sizes)], sizes[i%len(sizes)]
		return report.Row{Series: policy, X: float64(size), Values: b.measure(policy, size)}
	})
	if err != nil {
		return err
	}
	tables := []*report.Table{b.table(rows)}
	if len(c.Sizes) == 0 {
		tables = append(tables, b.advice(tables[0], policies, sizes))
	}
	return out.Write(tables...)
}

func (c Config) load() (*trace.Trace, error) {
	if c.Synthetic == "" {
		return input.Read(c.File, func(r io.Reader) (*trace.Trace, error) { return trace.Parse(r, c.Format) })
	}
	return trace.Synthetic(c.Synthetic, c.Keys, c.Seed)
}

func parsePolicies(names []string) (policies []string, err error) {
	for _, name := range names {
		name = strings.ToLower(name)
		name = cmp.Or(aliases[name], name)
		if name != optimal && newCache(name, 1) == nil {
			return nil, fmt.Errorf("%q is not a policy; use one of %s", name, strings.Join(allPolicies, ", "))
		}
		if !slices.Contains(policies, name) {
			policies = append(policies, name)
		}
	}
	if len(policies) == 0 {
		return allPolicies, nil
	}
	return policies, nil
}

func newCache(policy string, capacity int64) cache {
	switch policy {
	case "cush":
		return memoryIndex{cush.New[struct{}](capacity, nil)}
	case "clock", "sieve":
		return newClock(capacity, policy == "sieve")
	case "gdsf":
		return newGDSF(capacity)
	case "arc":
		return &arc{capacity: capacity}
	case "s3-fifo":
		return &s3FIFO{capacity: capacity}
	case "w-tinylfu":
		return newTinyLFU(capacity)
	}
	if p, err := counters.ParsePolicy(policy); err == nil {
		return diskIndex{store.New(p, capacity)}
	}
	return nil
}

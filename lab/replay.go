package lab

import (
	"context"
	"errors"

	"meshcache/lab/internal/replay"
)

func replayCommand(f *flagSet) func(context.Context) error {
	var c replay.Config
	f.list(&c.Policies, "policy", "policies: cush, clock, sieve, lru, lfu, lfuda, gdsf, arc, s3-fifo, w-tinylfu, venue, optimal (default all)")
	f.list(&c.Sizes, "size", "cache sizes, in entries (300) or bytes (512M) (default a sweep)")
	f.StringVar(&c.Format, "format", "auto", "of FILE: auto, keys, csv, log or be32")
	f.StringVar(&c.Synthetic, "synthetic", "", "in place of FILE, generate a `trace`: loop, zipf, programme or recency, each also with +scans or +sizes")
	f.IntVar(&c.Keys, "keys", 1500, "keys in demand at one time in the synthetic trace")
	f.Uint64Var(&c.Seed, "seed", 1, "seed of the synthetic trace")
	out := f.output()
	return func(ctx context.Context) error {
		switch {
		case len(f.operands) == 1 && c.Synthetic == "":
			c.File = f.operands[0]
		case len(f.operands) > 0 || c.Synthetic == "":
			return errors.New("give either one trace file (- for standard input) or -synthetic")
		}
		return replay.Run(ctx, c, *out)
	}
}

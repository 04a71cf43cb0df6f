package lab

import (
	"context"

	"meshcache/lab/internal/venue"
)

func tuneCommand(f *flagSet) func(context.Context) error {
	var c venue.TuneConfig
	f.Uint64Var(&c.Seed, "seed", 1, "seed of the training runs and of the search")
	f.IntVar(&c.Runs, "runs", 4, "runs on each training topology at each point")
	f.IntVar(&c.Passes, "passes", 3, "most passes over the constants")
	out := f.output()
	return func(ctx context.Context) error { return venue.Tune(ctx, c, *out) }
}

package lab

import (
	"context"

	"meshcache/lab/internal/tastes"
)

func tastesCommand(f *flagSet) func(context.Context) error {
	var c tastes.Config
	f.list(&c.Sizes, "size", "cache sizes, in entries or, for a log, bytes (default 50,100,200,500,1000)")
	f.list(&c.Common, "common", "categories to leave out of the tastes (default those that everybody wants)")
	f.IntVar(&c.Groups, "groups", 0, "number of groups (default the elbow of the squared error)")
	f.IntVar(&c.Runs, "runs", 5, "seeds of the clustering")
	f.Uint64Var(&c.Seed, "seed", 1, "the first seed")
	out := f.output()
	return func(ctx context.Context) error {
		c.Files = f.operands
		return tastes.Run(ctx, c, *out)
	}
}

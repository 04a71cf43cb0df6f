package main

import (
	"context"
	"flag"
	"os"

	"meshcache/agent"
)

func warm(flags *flag.FlagSet) action {
	var options agent.WarmOptions
	tools := toolFlags(flags)
	flags.BoolVar(&options.All, "all", false, "put a copy on every AP that is up; with -pin, the others catch up later")
	flags.IntVar(&options.Copies, "copies", 1, "put copies on `N` APs, this one among them")
	flags.BoolVar(&options.Pin, "pin", false, "keep the copies from eviction")
	flags.StringVar(&options.Rate, "rate", "", "take at most this many `BYTES` a second from the uplink, like 2M")
	flags.BoolVar(&options.Follow, "follow", false, "also fetch what the entries of a plain list refer to")
	options.Depth = flags.Int("depth", 10, "follow at most `N` links in a row; 0 takes only what the first pages need")
	flags.IntVar(&options.MaxFiles, "max-files", 20_000, "follow to at most `N` files")
	flags.StringVar(&options.MaxSize, "max-size", "", "take at most this many `BYTES` in all, like 500M (default: the room, when following)")
	flags.StringVar(&options.Every, "every", "", "with -all and -pin, warm again at this `INTERVAL`, like 15m")
	flags.BoolVar(&options.DryRun, "dry-run", false, "store nothing; give the size beside the room")
	list := flags.Bool("list", false, "show the warms that stand, and how much of them each AP holds")
	end := flags.Bool("end", false, "end the standing warm with that source or id, and unpin its files")
	progress := flags.Bool("progress", isTerminal(os.Stderr), "draw a progress bar on standard error")
	return func(ctx context.Context, sources []string) error {
		switch {
		case *list && (*end || len(sources) > 0):
			return usageError("-list goes alone")
		case *list:
			return tools().StandingWarms(ctx)
		case len(sources) != 1:
			return usageError("name one source: the URL of a page, playlist, sitemap or list, a file, or - for standard input")
		case *end && options.DryRun:
			return usageError("-end does not go with -dry-run")
		case *end:
			return tools().EndWarm(ctx, sources[0])
		case options.Copies < 1 || options.All && options.Copies > 1:
			return usageError("-copies takes a number from 1, and does not go with -all")
		case options.MaxFiles < 1 || *options.Depth < 0:
			return usageError("-max-files takes a number from 1, and -depth one from 0")
		case *progress:
			options.Bar = os.Stderr
		}
		return tools().Warm(ctx, sources[0], options)
	}
}

func isTerminal(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

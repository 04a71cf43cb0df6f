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
	flags.BoolVar(&options.All, "all", false, "put a copy on every AP that is up")
	flags.IntVar(&options.Copies, "copies", 1, "put copies on `N` APs, this one among them")
	flags.BoolVar(&options.Pin, "pin", false, "keep the copies from eviction until they are purged")
	flags.StringVar(&options.Rate, "rate", "", "take at most this many `BYTES` a second from the uplink, like 2M")
	progress := flags.Bool("progress", isTerminal(os.Stderr), "draw a progress bar on standard error")
	return func(ctx context.Context, lists []string) error {
		switch {
		case len(lists) != 1:
			return usageError("name one list: a file, the URL of a sitemap, or - for standard input")
		case options.Copies < 1 || options.All && options.Copies > 1:
			return usageError("-copies takes a number from 1, and does not go with -all")
		case *progress:
			options.Bar = os.Stderr
		}
		return tools().Warm(ctx, lists[0], options)
	}
}

func isTerminal(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

package main

import (
	"context"
	"flag"
	"os"
	"slices"
	"strings"

	"meshcache/agent"
)

// toolFlags returns what is complete once the flags are parsed.
func toolFlags(flags *flag.FlagSet) func() agent.Tools {
	path, asJSON := configFlag(flags), flags.Bool("json", false, "print JSON")
	return func() agent.Tools { return agent.Tools{ConfigPath: *path, Output: os.Stdout, JSON: *asJSON} }
}

func status(flags *flag.FlagSet) action {
	tools := toolFlags(flags)
	return func(ctx context.Context, _ []string) error { return tools().Status(ctx) }
}

func doctor(flags *flag.FlagSet) action {
	tools, url := toolFlags(flags), flags.String("url", "", "try DNS, the uplink and the clock against this `URL` (default the first site's origin)")
	return func(ctx context.Context, _ []string) error { return tools().Doctor(ctx, *url) }
}

func purge(flags *flag.FlagSet) action {
	var prefixes []string
	flags.Func("prefix", "purge every URL that starts with this `URL`", func(prefix string) error {
		prefixes = append(prefixes, prefix)
		return nil
	})
	tools, all := toolFlags(flags), flags.Bool("all", false, "purge everything")
	return func(ctx context.Context, urls []string) error {
		switch named := slices.Concat(urls, prefixes); {
		case *all && len(named) > 0:
			return usageError("-all purges everything; leave it out to purge only what you named")
		case *all:
			return tools().PurgeAll(ctx)
		case len(named) == 0 || slices.ContainsFunc(named, func(url string) bool { return strings.TrimSpace(url) == "" }):
			return usageError("say what to purge: a URL, -prefix URL or -all")
		}
		for _, url := range urls {
			if err := tools().Purge(ctx, url); err != nil {
				return err
			}
		}
		for _, prefix := range prefixes {
			if err := tools().PurgePrefix(ctx, prefix); err != nil {
				return err
			}
		}
		return nil
	}
}

package main

import (
	"context"
	"errors"
	"flag"
	"os"
	"strings"
	"time"

	"meshcache/agent"
)

func report(flags *flag.FlagSet) action {
	var options agent.ReportOptions
	tools := toolFlags(flags)
	flags.BoolVar(&options.CSV, "csv", false, "print CSV")
	flags.Func("utc-offset", "give times at this `OFFSET` from UTC, like +02:00 (default the AP's)", func(text string) error {
		for _, layout := range []string{"Z07:00", "Z0700", "Z07"} {
			if t, err := time.Parse(layout, text); err == nil {
				_, offset := t.Zone()
				options.Zone = time.FixedZone("", offset)
				return nil
			}
		}
		return errors.New("write one like +02:00 or -05:00")
	})
	return func(ctx context.Context, _ []string) error {
		switch t := tools(); {
		case t.JSON && options.CSV:
			return usageError("choose one of -json and -csv")
		case !t.JSON && !options.CSV && isTerminal(os.Stdout) && !isDiscarded(os.Stdout):
			return usageError("the report is an HTML file; save it with: meshcache report > report.html")
		default:
			return t.Report(ctx, options)
		}
	}
}

func isDiscarded(file *os.File) bool {
	info, _ := file.Stat()
	null, _ := os.Stat(os.DevNull)
	return os.SameFile(info, null)
}

func newEvent(flags *flag.FlagSet) action {
	tools := toolFlags(flags)
	return func(ctx context.Context, name []string) error { return tools().NewEvent(ctx, strings.Join(name, " ")) }
}

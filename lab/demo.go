package lab

import (
	"context"
	"os/signal"
	"syscall"

	"meshcache/lab/internal/demo"
)

func demoCommand(f *flagSet) func(context.Context) error {
	var c demo.Config
	f.IntVar(&c.APs, "aps", 6, "number of APs, up to 10")
	f.IntVar(&c.Visitors, "visitors", 60, "number of visitors")
	f.Float64Var(&c.Uplink, "uplink", 20, "speed of the uplink, in `Mbit/s`")
	f.IntVar(&c.Port, "port", 8090, "port of the status page; another is chosen if it is taken")
	f.DurationVar(&c.Duration, "for", 0, "stop after this `time`, such as 90s (default at Ctrl-C)")
	return func(ctx context.Context) error {
		// A terminal or pipe that closes must not leave the caches behind either. Broken
		// sockets raise SIGPIPE too, so it is no reason to stop.
		signal.Ignore(syscall.SIGPIPE)
		ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP)
		defer stop()
		return demo.Run(ctx, c, f.stdout)
	}
}

// Meshcache-lab runs meshcache's policies, placement and strategies in
// simulated time. See docs/lab.md.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"meshcache/lab"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	os.Exit(lab.Main(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

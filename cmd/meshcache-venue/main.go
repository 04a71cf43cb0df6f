// Command meshcache-venue configures, upgrades and lists all of a venue's access
// points, over ssh from the organiser's laptop.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"time"

	"meshcache/openwrt/fleet"
)

const usage = `Usage: meshcache-venue COMMAND [flags] [ADDRESS...]

  apply     send the config and the certificates to every AP
  upgrade   install the packages, a few APs at a time
  status    show a table of the APs

One AP's ADDRESS leads to all the others, which are then remembered. The login
is by ssh key, or with the password in the venue's folder or in
MESHCACHE_ROOT_PASSWORD. "meshcache-venue COMMAND -h" lists a command's flags.
`

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	context.AfterFunc(ctx, stop) // a second Ctrl-C ends it at once, even at a question
	os.Exit(dispatch(ctx, os.Args[1:]))
}

func dispatch(ctx context.Context, args []string) (exitCode int) {
	if len(args) == 0 {
		fmt.Fprint(os.Stderr, usage)
		return 2
	}
	v := fleet.Venue{Output: os.Stdout, Terminal: os.Stdin, Password: os.Getenv("MESHCACHE_ROOT_PASSWORD")}
	flags := flag.NewFlagSet("meshcache-venue "+args[0], flag.ContinueOnError)
	reachFlags(flags, &v)
	var act func() error
	switch args[0] {
	case "apply":
		changeFlags(flags, &v)
		act = func() error { return v.Apply(ctx) }
	case "upgrade":
		changeFlags(flags, &v)
		packages := flags.String("packages", "", "the `FOLDER` that \"go run ./cross\" wrote (default the one around the venue's, or dist)")
		act = func() error { return v.Upgrade(ctx, *packages) }
	case "status":
		act = func() error { return v.Status(ctx) }
	case "help", "-h", "-help", "--help":
		fmt.Print(usage)
		return 0
	default:
		fmt.Fprintf(os.Stderr, "meshcache-venue: there is no command %q\n\n%s", args[0], usage)
		return 2
	}
	for rest := args[1:]; len(rest) > 0; { // flags may follow addresses
		if err := flags.Parse(rest); errors.Is(err, flag.ErrHelp) {
			return 0
		} else if err != nil {
			return 2
		}
		if rest = flags.Args(); len(rest) > 0 {
			v.Addresses, rest = append(v.Addresses, rest[0]), rest[1:]
		}
	}
	if err := act(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return 0
}

func reachFlags(flags *flag.FlagSet, v *fleet.Venue) {
	flags.StringVar(&v.Folder, "folder", "", "the venue's `FOLDER`, as \"cross venue\" wrote it (default that of -config, or dist/venue, or this one)")
	flags.StringVar(&v.Config, "config", "", "the config `FILE` of every AP (default meshcache.conf in the folder)")
	flags.IntVar(&v.Port, "port", 22, "the `PORT` of ssh")
	flags.StringVar(&v.Identity, "identity", "", "a private key `FILE` to log in with, besides those of ssh-agent and ~/.ssh")
	flags.BoolVar(&v.AcceptNew, "accept-new", false, "trust the host keys of new APs without asking; one that has changed is still refused")
}

func changeFlags(flags *flag.FlagSet, v *fleet.Venue) {
	flags.BoolVar(&v.DryRun, "dry-run", false, "check, show what would change, and stop")
	flags.BoolVar(&v.Yes, "yes", false, "do not ask before the change")
	flags.IntVar(&v.Parallel, "parallel", 3, "change `N` APs at a time, after the first")
	flags.DurationVar(&v.Patience, "patience", time.Minute, "the `TIME` that an AP has to prove healthy")
}

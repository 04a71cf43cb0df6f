// Package lab is the command line of meshcache-lab. Its experiments run the
// agent's own policies, placement and strategies in simulated time.
package lab

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
)

// A command declares its flags and returns what to run once they are parsed.
type command func(*flagSet) func(context.Context) error

var commands = []struct {
	name, operands, summary string
	declare                 command
}{
	{"demo", "", "Run a small venue on this machine, with its status page", demoCommand},
	{"replay", "FILE", "Run a trace against replacement policies and cache sizes", replayCommand},
	{"venue", "", "Simulate the caches of a whole mesh", venueCommand},
	{"ndn", "[EXPERIMENT...] | put NAME FILE | get NAME | ping NAME", "Compare the NDN strategies, or talk to an agent over NDN", ndnCommand},
	{"tastes", "FOLDER | RATINGS MOVIES | LOG", "Place objects by the tastes of groups of visitors", tastesCommand},
	{"tune", "", "Search for the constants of the venue policy", tuneCommand},
}

// Main runs a command, and returns the exit status: 1 for a failure, 2 for a
// wrong command line.
func Main(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	if len(args) == 0 {
		usage(stderr)
		return 2
	}
	switch args[0] {
	case "help", "-h", "-help", "--help":
		usage(stdout)
		return 0
	}
	for _, c := range commands {
		if c.name != args[0] {
			continue
		}
		flags := newFlagSet(c.name, stdout, stderr)
		action := c.declare(flags)
		switch err := flags.parse(args[1:], c.operands != ""); {
		case errors.Is(err, flag.ErrHelp):
			fmt.Fprintf(stdout, "Usage: meshcache-lab %s [flags] %s\n\n%s.\n\n", c.name, c.operands, c.summary)
			flags.SetOutput(stdout)
			flags.PrintDefaults()
			return 0
		case err != nil:
			fmt.Fprintf(stderr, "meshcache-lab %s: %v; see meshcache-lab %[1]s -h\n", c.name, err)
			return 2
		}
		if err := action(ctx); err != nil {
			fmt.Fprintf(stderr, "meshcache-lab %s: %v\n", c.name, err)
			return 1
		}
		return 0
	}
	fmt.Fprintf(stderr, "meshcache-lab: %q is not a command\n\n", args[0])
	usage(stderr)
	return 2
}

func usage(w io.Writer) {
	fmt.Fprint(w, "Usage: meshcache-lab COMMAND [flags]\n\n")
	for _, c := range commands {
		fmt.Fprintf(w, "  %-7s %s\n", c.name, c.summary)
	}
	fmt.Fprint(w, "\nmeshcache-lab COMMAND -h lists a command's flags.\n")
}

// Command meshcache is the agent that runs on each access point, and the
// operator's tools for it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"syscall"

	"meshcache/agent"
)

// A command declares its flags, and returns what runs it with its operands.
type command struct {
	name, operands, summary string
	prepare                 func(*flag.FlagSet) action
}

type action func(ctx context.Context, operands []string) error

// A usageError is a mistake on the command line.
type usageError string

func (e usageError) Error() string { return string(e) }

var commands = []command{
	{"run", "", "serve in the foreground; SIGHUP reloads the config, SIGTERM stops", run},
	{"check", "", "validate the config", check},
	{"status", "", "show how this AP and the venue are doing", status},
	{"doctor", "", "check this machine, and say how to fix what is wrong", doctor},
	{"purge", "URL...", "remove objects from every cache of the mesh", purge},
	{"warm", "SOURCE", "fetch a site, a video, a sitemap or a list of URLs into the cache", warm},
	{"report", "", "print the event in figures, as one HTML file", report},
	{"new-event", "[NAME]", "start the venue's figures from zero", newEvent},
	{"version", "", "print the version", version},
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	code := dispatch(ctx, os.Args[1:])
	stop()
	os.Exit(code)
}

func dispatch(ctx context.Context, args []string) (exitCode int) {
	if len(args) == 0 {
		usage(os.Stderr)
		return 2
	}
	for _, c := range commands {
		if c.name == args[0] || "--"+c.name == args[0] {
			return c.execute(ctx, args[1:])
		}
	}
	switch args[0] {
	case "help", "-h", "-help", "--help":
		usage(os.Stdout)
		return 0
	}
	fmt.Fprintf(os.Stderr, "meshcache: there is no command %q\n\n", args[0])
	usage(os.Stderr)
	return 2
}

func usage(w io.Writer) {
	fmt.Fprint(w, "Usage: meshcache COMMAND [flags]\n\n")
	for _, c := range commands {
		fmt.Fprintf(w, "  %-17s %s\n", c.name+" "+c.operands, c.summary)
	}
	fmt.Fprint(w, "\n\"meshcache COMMAND -h\" lists a command's flags.\n")
}

func (c command) execute(ctx context.Context, args []string) (exitCode int) {
	flags := flag.NewFlagSet("meshcache "+c.name, flag.ContinueOnError)
	flags.Usage = func() {
		fmt.Fprintf(flags.Output(), "Usage: meshcache %s [flags] %s\n%s\n", c.name, c.operands, c.summary)
		flags.PrintDefaults()
	}
	act := c.prepare(flags)
	var operands []string
	for { // flags may follow operands
		if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
			return 0
		} else if err != nil {
			return 2
		}
		if flags.NArg() == 0 {
			break
		}
		operands, args = append(operands, flags.Arg(0)), flags.Args()[1:]
	}
	var err error
	if c.operands == "" && len(operands) > 0 {
		err = usageError(fmt.Sprintf("%q is not expected here; a config file goes after -config", operands[0]))
	} else if err = act(ctx, operands); err == nil {
		return 0
	}
	fmt.Fprintln(os.Stderr, err)
	if _, misused := errors.AsType[usageError](err); misused {
		flags.Usage()
		return 2
	}
	return 1
}

func configFlag(flags *flag.FlagSet) *string {
	return flags.String("config", "", "the config `FILE` (default /etc/config/meshcache, if it exists)")
}

func run(flags *flag.FlagSet) action {
	path, syslog := configFlag(flags), flags.Bool("syslog", false, "log to the system's logger, not to standard error")
	return func(ctx context.Context, _ []string) error {
		reload := make(chan os.Signal, 1)
		signal.Notify(reload, syscall.SIGHUP)
		signal.Ignore(syscall.SIGPIPE) // a logger that dies must not take the agent along
		log.SetOutput(io.Discard)      // net/http would quote there whatever an origin sends out of turn
		return agent.Run(ctx, agent.Options{ConfigPath: *path, Reload: reload, Log: os.Stderr, Syslog: *syslog})
	}
}

func check(flags *flag.FlagSet) action {
	path := configFlag(flags)
	return func(context.Context, []string) error {
		read, err := agent.Check(*path)
		switch {
		case err != nil:
		case read == "":
			fmt.Println("There is no config file, so the defaults apply.")
		default:
			fmt.Println(read, "is valid.")
			for _, warning := range agent.CheckCertificates(*path) {
				fmt.Fprintln(os.Stderr, "Warning:", warning)
			}
		}
		return err
	}
}

func version(*flag.FlagSet) action {
	return func(context.Context, []string) error {
		fmt.Println("meshcache", agent.Version())
		return nil
	}
}

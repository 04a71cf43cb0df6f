// Command cross builds meshcache for OpenWrt: binaries, packages, and the
// firmware of a venue. Run it inside the source tree, with "go run ./cross".
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
)

const usage = `Usage:
  go run ./cross [flags]                   write binaries, packages and checksums
  go run ./cross venue -mesh-id ID -role gateway|node [flags]
                                           prepare the firmware of a venue
  go run ./cross laptop [flags]            build meshcache-venue for Linux, macOS and Windows
  go run ./cross go [flags] ARGUMENTS...   run the go command for each architecture

`

func main() {
	// The Image Builder copies the modes of the overlay's folders into the image.
	syscall.Umask(0o022)
	if err := dispatch(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "cross:", err)
		os.Exit(1)
	}
}

func dispatch(args []string) error {
	flags := flag.NewFlagSet("cross", flag.ExitOnError)
	flags.Usage = func() {
		fmt.Fprint(flags.Output(), usage)
		flags.PrintDefaults()
	}
	root, err := findRoot()
	switch {
	case err != nil:
		return err
	case len(args) > 0 && args[0] == "venue":
		return venueCommand(root, flags, args[1:])
	case len(args) > 0 && args[0] == "laptop":
		return laptopCommand(root, flags, args[1:])
	case len(args) > 0 && args[0] == "go":
		return goCommand(root, flags, args[1:])
	}
	return buildCommand(root, flags, args)
}

func findRoot() (string, error) {
	out, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("the go command is needed: %w", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(out)))
	if _, err := os.Stat(filepath.Join(root, "openwrt", agentRecipe.name)); err != nil {
		return "", errors.New("run this inside meshcache's source tree")
	}
	return root, nil
}

func archFlag(flags *flag.FlagSet) *string {
	return flags.String("arch", "", "a `LIST` of architectures, such as mips_24kc,x86_64 (default all)")
}

func parseNoOperands(flags *flag.FlagSet, args []string) error {
	if err := flags.Parse(args); err != nil || flags.NArg() == 0 {
		return err
	}
	return fmt.Errorf("%q is not expected here; -h lists the commands and flags", flags.Arg(0))
}

func buildCommand(root string, flags *flag.FlagSet, args []string) error {
	arch := archFlag(flags)
	out := flags.String("out", "dist", "the `FOLDER` to write to")
	version := flags.String("version", "", "the version `NUMBER` (default from git)")
	if err := parseNoOperands(flags, args); err != nil {
		return err
	}
	chosen, archErr := selectTargets(*arch)
	r, releaseErr := findRelease(root, *version)
	dir, dirErr := filepath.Abs(*out)
	if err := errors.Join(archErr, releaseErr, dirErr); err != nil {
		return err
	}
	return builder{r, root, dir, os.Stdout}.build(chosen)
}

// goCommand lets vet and tests see what the packages hold, and share their
// build cache.
func goCommand(root string, flags *flag.FlagSet, args []string) error {
	arch := archFlag(flags)
	trimmed := flags.Bool("trimmed", false, "with the libraries trimmed as in the packages, for build and test")
	if err := flags.Parse(args); err != nil || flags.NArg() == 0 {
		return errors.New("name a go command, as in: go run ./cross go vet ./cmd/meshcache")
	}
	chosen, err := selectTargets(*arch)
	for _, t := range chosen {
		err = errors.Join(err, t.run(root, *trimmed, flags.Arg(0), flags.Args()[1:]...))
	}
	return err
}

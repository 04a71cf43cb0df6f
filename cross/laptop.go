package main

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// laptops are what meshcache-venue is built for, as GOOS-GOARCH.
var laptops = []string{"linux-amd64", "linux-arm64", "darwin-amd64", "darwin-arm64", "windows-amd64", "windows-arm64"}

func laptopCommand(root string, flags *flag.FlagSet, args []string) error {
	list := flags.String("for", strings.Join(laptops, ","), "a `LIST` of systems")
	out := flags.String("out", "dist/laptop", "the `FOLDER` to write to")
	if err := parseNoOperands(flags, args); err != nil {
		return err
	}
	chosen := strings.Fields(strings.ReplaceAll(*list, ",", " "))
	if len(chosen) == 0 || slices.ContainsFunc(chosen, func(system string) bool { return !slices.Contains(laptops, system) }) {
		return fmt.Errorf("-for is %q, and takes any of: %s", *list, strings.Join(laptops, ", "))
	}
	for _, system := range chosen {
		goos, goarch, _ := strings.Cut(system, "-")
		program, err := filepath.Abs(filepath.Join(*out, system, "meshcache-venue"))
		if err != nil {
			return err
		}
		if goos == "windows" {
			program += ".exe"
		}
		// It waits for APs, so inlining would only slow the build.
		cmd := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-gcflags=all=-l -dwarf=false", "-ldflags=-s -w", "-o", program, "./cmd/meshcache-venue")
		cmd.Dir, cmd.Stderr, cmd.Env = root, os.Stderr, append(os.Environ(), "GOOS="+goos, "GOARCH="+goarch, "CGO_ENABLED=0")
		if err := cmd.Run(); err != nil {
			return fmt.Errorf("go build, for %s: %w", system, err)
		}
		fmt.Println(program)
	}
	return nil
}

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// A target is one of OpenWrt's package architectures.
type target struct {
	arch  string
	goEnv []string
}

var targets = []target{
	{"mips_24kc", []string{"GOARCH=mips", "GOMIPS=softfloat"}},
	{"mipsel_24kc", []string{"GOARCH=mipsle", "GOMIPS=softfloat"}},
	{"arm_cortex-a7_neon-vfpv4", []string{"GOARCH=arm", "GOARM=7"}},
	{"aarch64_cortex-a53", []string{"GOARCH=arm64", "GOARM64=v8.0"}},
	{"x86_64", []string{"GOARCH=amd64", "GOAMD64=v1"}},
}

// coldPackages are compiled without inlining, to fit small flash.
// They do their work once a connection or less often, or, as net/http and
// crypto/tls, hand the bytes to packages that are not listed.
var coldPackages = []string{
	"crypto/ecdsa", "crypto/hpke", "crypto/rsa", "crypto/tls", "crypto/x509/...",
	"crypto/internal/fips140/ecdsa", "crypto/internal/fips140/rsa",
	"encoding/asn1", "encoding/json", "flag", "html/...", "log/...",
	"net/http", "os/exec", "regexp/...", "text/...",
	"vendor/golang.org/x/crypto/cryptobyte/...", "vendor/golang.org/x/net/dns/...", "vendor/golang.org/x/text/...",
	"github.com/elazarl/...", "github.com/google/nftables/...", "github.com/hashicorp/...", "github.com/mdlayher/...",
	"github.com/vishvananda/...", "golang.org/x/net/...",
	"meshcache/agent/...", "meshcache/cmd/...", "meshcache/openwrt/...", "meshcache/proxy/intercept",
	"meshcache/mesh", "meshcache/mesh/internal/notice", "meshcache/mesh/internal/survey",
	"meshcache/ndnshim", "meshcache/ndnshim/internal/routing",
}

// selectTargets reads a list of architectures, in which "" is all of them.
func selectTargets(list string) (chosen []target, err error) {
	var known []string
	for _, t := range targets {
		known = append(known, t.arch)
	}
	for _, arch := range strings.Fields(strings.ReplaceAll(list, ",", " ")) {
		at := slices.Index(known, arch)
		if at < 0 {
			return nil, fmt.Errorf("there is no package for the architecture %q; there are: %s", arch, strings.Join(known, ", "))
		}
		chosen = append(chosen, targets[at])
	}
	if chosen == nil {
		return targets, nil
	}
	return chosen, nil
}

// run runs the go command for a target, with the standard library as the packages
// have it. If trimmed, so are the other libraries. It overrides those of the user's
// settings that would show in a binary.
func (t target) run(root string, trimmed bool, command string, args ...string) error {
	scratch, err := os.MkdirTemp("", "meshcache-overlay-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	tc, err := findToolchain(root, scratch)
	if err != nil {
		return err
	}
	libraryFlags, err := t.writeLibraries(root, scratch, tc, trimmed)
	if err != nil {
		return err
	}
	if !slices.Contains([]string{"build", "install", "list", "run", "test", "vet"}, command) {
		libraryFlags = nil // the others refuse them
	}
	flags := "GOFLAGS=-trimpath -buildvcs=false"
	for _, pattern := range coldPackages {
		flags += " -gcflags=" + pattern + "=-l"
	}
	cmd := exec.Command(filepath.Join(tc.GOROOT, "bin", "go"), slices.Concat([]string{command}, libraryFlags, args)...)
	cmd.Env = slices.Concat(os.Environ(), t.goEnv, []string{
		flags, "GOOS=linux", "CGO_ENABLED=0", "GOEXPERIMENT=", "GOFIPS140=off", "GOWORK=off", "GOROOT=" + tc.GOROOT, "GOTOOLCHAIN=local",
	})
	cmd.Dir, cmd.Stdout, cmd.Stderr = root, os.Stdout, os.Stderr
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("go %s, for %s: %w", command, t.arch, err)
	}
	return nil
}

// writeLibraries fills a scratch folder, and returns the flags that build from it.
func (t target) writeLibraries(root, scratch string, tc toolchain, trimmed bool) (flags []string, err error) {
	o := overlay{}
	if err := t.graftStandard(root, tc, o); err != nil {
		return nil, err
	}
	if trimmed {
		modFile, err := t.writeTrimmed(root, scratch, o)
		if err != nil {
			return nil, err
		}
		flags = []string{"-modfile", modFile}
	}
	if len(o) == 0 {
		return flags, nil
	}
	list, err := o.write(scratch)
	return append(flags, "-overlay", list), err
}

func (t target) compile(root, version, output string) error {
	return t.run(root, true, "build", "-ldflags=-s -w -X meshcache/agent.version="+version, "-o", output, "./cmd/meshcache")
}

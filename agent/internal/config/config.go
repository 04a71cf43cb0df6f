// Package config turns a UCI file into validated settings. docs/config.md and
// the packaged file describe every option.
package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/netip"
	"os"

	"meshcache/counters"
	"meshcache/mesh"
	"meshcache/ndnshim"
	"meshcache/openwrt/uci"
	"meshcache/proxy"
	"meshcache/proxy/intercept"
)

const (
	// DefaultPath is read if no other file is named, and need not exist.
	DefaultPath = "/etc/config/meshcache"
	// Auto as CacheDir asks for the best storage that is mounted.
	Auto = "auto"

	maxFileSize = 1 << 20
)

// Config is a whole file. A feature that is off is nil.
type Config struct {
	Path string // "" if there was no file
	Sums Sums

	Name       string
	AdminToken string
	LogLevel   slog.Level
	AccessLog  string // a path; "" if off

	// An invalid address is a listener that is off.
	Listen, StatusListen, TLSListen netip.AddrPort

	CacheDir             string // a path, Auto, or "" if not set
	DiskSize, MemorySize int64  // zero if not set
	Policy               counters.Policy
	PinShare             float64

	AllowOrigin []netip.Prefix
	Rules       []proxy.Rule
	Sites       []proxy.Site

	Intercept  *intercept.Config
	Mesh       *mesh.Config
	NDN        *ndnshim.Config
	TasteShare float64 // of the disk; zero if tastes are off
}

func defaults() *Config {
	loopback := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	c := &Config{Listen: netip.AddrPortFrom(loopback, 3128), StatusListen: netip.AddrPortFrom(loopback, 8090), PinShare: 0.5}
	c.Name, _ = os.Hostname()
	if c.Name == "" {
		c.Name = "meshcache"
	}
	return c
}

// Load reads a file, or the default one if path is "".
func Load(path string) (*Config, error) {
	optional := path == ""
	if optional {
		path = DefaultPath
	}
	file, err := os.Open(path)
	if optional && errors.Is(err, fs.ErrNotExist) {
		return defaults(), nil
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the config: %w", err)
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot read the config: %w", err)
	case len(text) > maxFileSize:
		return nil, fmt.Errorf("%s is over 1 MiB; is it the right file?", path)
	}
	return Parse(path, text)
}

// Parse returns every mistake at once, each on a line that starts "path:line:".
func Parse(path string, text []byte) (*Config, error) {
	sections, err := uci.Parse(text)
	if syntax, ok := errors.AsType[*uci.SyntaxError](err); ok {
		return nil, fmt.Errorf("%s:%d: %s", path, syntax.Line, syntax.Reason)
	}
	r := reader{Config: defaults(), seen: map[string]int{}}
	r.Path, r.Sums = path, sumUp(text, sections)
	for _, section := range sections {
		r.readSection(section)
	}
	r.link()
	if err := errors.Join(r.mistakes...); err != nil {
		return nil, err
	}
	return r.Config, nil
}

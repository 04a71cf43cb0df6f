package ndnshim

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/internal/routing"
	"meshcache/ndnshim/packet"
)

// DefaultSocket is where NDN applications look for NFD.
const DefaultSocket = "/run/nfd/nfd.sock"

const (
	minStoreSize     = 16 << 10 // the largest packet fits
	maxCategoryDepth = 16
	maxSocketPath    = 107
	maxUDPRoutes     = 32
)

// Config is the same for every AP of a venue, but for Name. Zero values mean
// the defaults.
type Config struct {
	Name string // of this AP, as Aggregators and UDPGateways spell it

	Socket        string           // default: DefaultSocket
	Strategy      forward.Strategy // default: lce
	StoreSize     int64            // in bytes; default: 4 MiB
	StorePolicy   forward.Policy   // default: cush
	CrumbLifetime time.Duration    // for breadcrumbs; default: 10 s

	// For ar.
	Aggregators   []string // the APs that are aggregation routers
	CategoryDepth int      // leading name components that make a category; default: 2

	// The plain UDP face exists only if it has routes.
	UDPRoutes   []UDPRoute
	UDPListen   netip.AddrPort // default: any address and a free port
	UDPGateways []string       // the APs that open it; default: all
}

// A UDPRoute sends a prefix to a stock forwarder.
type UDPRoute struct {
	Prefix packet.Name
	Remote netip.AddrPort
}

// ParseStrategy checks the name of a strategy.
func ParseStrategy(name string) (forward.Strategy, error) { return forward.ParseStrategy(name) }

// ParsePolicy checks the name of a content store policy.
func ParsePolicy(name string) (forward.Policy, error) { return forward.ParsePolicy(name) }

// ParseUDPRoute reads a prefix and an address, such as "/ndn 192.0.2.1:6363".
// The port may be left out, and the address may start with udp://.
func ParseUDPRoute(text string) (UDPRoute, error) {
	words := strings.Fields(text)
	if len(words) != 2 {
		return UDPRoute{}, fmt.Errorf("route %q: want a prefix and an address, such as '/ndn 192.0.2.1:6363'", text)
	}
	prefix, err := packet.ParseName(words[0])
	if err != nil {
		return UDPRoute{}, err
	}
	address := words[1]
	for _, scheme := range []string{"udp://", "udp4://", "udp6://"} {
		address = strings.TrimPrefix(address, scheme)
	}
	remote, err := netip.ParseAddrPort(address)
	if host, hostErr := netip.ParseAddr(strings.Trim(address, "[]")); err != nil && hostErr == nil {
		remote, err = netip.AddrPortFrom(host, 6363), nil
	}
	if err != nil || strings.ContainsAny(remote.Addr().Zone(), "[]") {
		return UDPRoute{}, fmt.Errorf("route %q: want an IP address and a port, such as 192.0.2.1:6363, not %q", text, words[1])
	}
	route := UDPRoute{prefix, remote}
	return route, route.check()
}

func (r UDPRoute) check() error {
	if host := r.Remote.Addr(); !host.IsValid() || host.WithZone("").IsUnspecified() || host.IsMulticast() || r.Remote.Port() == 0 {
		return fmt.Errorf("route to %s: %s is not the address and port of one forwarder", r.Prefix, r.Remote)
	}
	if !spreads(r.Prefix) {
		return fmt.Errorf("route to %s: names under /localhost and /localhop stay on their AP", r.Prefix)
	}
	return checkPrefix(r.Prefix)
}

func checkPrefix(prefix packet.Name) error {
	if len(prefix) > routing.MaxPrefixSize {
		return fmt.Errorf("prefix of %d bytes is over the limit of %d", len(prefix), routing.MaxPrefixSize)
	}
	return nil
}

// Check reports a value that Start would refuse. It opens nothing.
func (c Config) Check() error {
	switch {
	case len(c.Socket) > maxSocketPath:
		return fmt.Errorf("socket path has %d bytes; Linux allows %d", len(c.Socket), maxSocketPath)
	case c.StoreSize != 0 && c.StoreSize < minStoreSize:
		return fmt.Errorf("content store of %d bytes is too small: want at least %dK", c.StoreSize, minStoreSize>>10)
	case c.CrumbLifetime < 0:
		return fmt.Errorf("crumb lifetime %v is negative", c.CrumbLifetime)
	case c.CategoryDepth < 0 || c.CategoryDepth > maxCategoryDepth:
		return fmt.Errorf("category depth is %d: want 1 to %d", c.CategoryDepth, maxCategoryDepth)
	case len(c.UDPRoutes) > maxUDPRoutes:
		return fmt.Errorf("%d UDP routes are over the limit of %d", len(c.UDPRoutes), maxUDPRoutes)
	}
	for _, route := range c.UDPRoutes {
		if err := route.check(); err != nil {
			return err
		}
	}
	_, err := forward.New(c.forwarder(), nil)
	return err
}

func (c Config) forwarder() forward.Config {
	return forward.Config{
		Strategy: c.Strategy, Policy: c.StorePolicy, StoreSize: c.StoreSize, CrumbLifetime: c.CrumbLifetime,
		Aggregator: c.Strategy == "ar" && slices.Contains(c.Aggregators, c.Name), CategoryDepth: c.CategoryDepth,
	}
}

func (c Config) isGateway() bool {
	return len(c.UDPRoutes) > 0 && (len(c.UDPGateways) == 0 || slices.Contains(c.UDPGateways, c.Name))
}

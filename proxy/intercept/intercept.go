// Package intercept diverts visitors' web traffic to the proxy with nftables.
//
// Its tables belong to a netlink socket. The kernel deletes them when that
// closes, however the process ends, and nobody else can flush them meanwhile.
package intercept

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	checkInterval = 3 * time.Second
	// settleTime gathers the burst of events that one change of a link makes.
	settleTime = 100 * time.Millisecond
)

// Config says whose traffic goes where.
type Config struct {
	Port       uint16   // where the proxy listens, on every address
	Interfaces []string // that face visitors; default: every Wi-Fi AP interface

	BypassClients      []netip.Prefix
	BypassMACs         []net.HardwareAddr
	BypassDestinations []netip.Prefix
	// AllowOrigin lists the internal ranges that are intercepted all the same.
	AllowOrigin []netip.Prefix
	// SiteHosts are the names whose port 443 is diverted too.
	SiteHosts []string
	// ServerlessHosts are names at whose addresses only the cache answers, such as a mirror's.
	ServerlessHosts []string
	// Portal leaves visitors alone until the gateway's captive portal lets them through.
	Portal bool
}

// A Port is an interface whose visitors are intercepted.
type Port struct {
	Name   string `json:"name"`
	Bridge string `json:"bridge"` // "" if it is routed
}

// Status is what is in force.
type Status struct {
	Ports         []Port       `json:"ports"`
	SiteAddresses []netip.Addr `json:"site_addresses"`
	Problem       string       `json:"problem"` // "" if all is well
}

// An Interceptor keeps the rules in step with the config and the links.
type Interceptor struct {
	log     *slog.Logger
	changed chan struct{}
	resolve chan struct{}
	stop    context.CancelFunc
	running sync.WaitGroup

	roaming *roaming
	lookout *lookout

	// kernel is taken before mu.
	kernel   sync.Mutex
	firewall *firewall // nil while there are no rules
	applied  ruleset

	mu           sync.Mutex
	config       Config
	sites        siteAddresses
	status       Status
	restrictions []*restriction
}

// Start installs the rules. What stands in its way shows in Status, and is
// tried again.
func Start(config Config, log *slog.Logger) *Interceptor {
	ctx, stop := context.WithCancel(context.Background())
	i := &Interceptor{
		log: log, config: config, stop: stop, sites: siteAddresses{},
		changed: make(chan struct{}, 1), resolve: make(chan struct{}, 1),
	}
	i.roaming = startRoaming(ctx, i)
	i.lookout = startLookout(ctx, i)
	i.reconcile()
	i.running.Go(func() { watchLinks(ctx, i.changed) })
	i.running.Go(func() { i.followSites(ctx) })
	i.running.Go(func() { i.supervise(ctx) })
	return i
}

// Configure applies new settings shortly.
func (i *Interceptor) Configure(config Config) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.config = config
	signal(i.changed)
	signal(i.resolve)
}

// Status returns the state after the last check.
func (i *Interceptor) Status() Status {
	i.mu.Lock()
	defer i.mu.Unlock()
	status := i.status
	for _, r := range i.restrictions {
		status.Problem = joinProblems(r.reason, status.Problem)
	}
	return status
}

func joinProblems(problems ...string) string {
	return strings.Join(slices.DeleteFunc(problems, func(p string) bool { return p == "" }), "; ")
}

// Close resets the diverted connections that are still under way, since they
// would hang without the rules, and then removes those.
func (i *Interceptor) Close() {
	i.StepAside("interception is ending")
	i.resetUnfinished()
	i.stop()
	i.running.Wait()
	i.kernel.Lock()
	defer i.kernel.Unlock()
	i.withdraw()
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (i *Interceptor) supervise(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-i.changed:
			time.Sleep(settleTime)
		case <-time.After(checkInterval):
		}
		i.reconcile()
	}
}

func (i *Interceptor) reconcile() {
	i.mu.Lock()
	config, sites, serverless := i.config, i.sites.of(i.config.SiteHosts), i.sites.of(i.config.ServerlessHosts)
	i.mu.Unlock()
	links, warning, err := survey(config.Interfaces)
	warning = joinProblems(warning, i.lookout.avoidLockouts(&links))

	i.kernel.Lock()
	defer i.kernel.Unlock()
	if err == nil {
		err = i.apply(ruleset{
			Config: config, network: links, sites: sites, serverless: serverless,
			roaming: i.roaming.err == nil, admission: i.admission(),
		})
	}
	status := Status{Problem: joinProblems(warning, i.missingRoutes(), i.roaming.problem(links), i.lookout.follow(i.applied))}
	if err != nil {
		status.Problem = err.Error()
	}
	if i.firewall != nil {
		status.SiteAddresses = i.applied.sites
		for _, p := range i.applied.ports {
			status.Ports = append(status.Ports, p.Port)
		}
	}

	i.mu.Lock()
	defer i.mu.Unlock()
	if status.Problem != i.status.Problem && status.Problem != "" {
		i.log.Warn("interception is not complete; visitors still reach the web", "reason", status.Problem)
	}
	if !reflect.DeepEqual(status.Ports, i.status.Ports) {
		i.log.Info("intercepting", "ports", status.Ports)
	}
	i.status = status
}

// apply fails open: after an error there are no rules at all.
func (i *Interceptor) apply(wanted ruleset) error {
	if i.firewall != nil && !i.firewall.intact() {
		i.withdraw()
	}
	if i.firewall != nil && reflect.DeepEqual(wanted, i.applied) {
		return nil
	}
	if i.firewall == nil {
		opened, err := openFirewall(tableName)
		if err != nil {
			return err
		}
		i.firewall = opened
	}
	i.applied = wanted
	err := i.firewall.install(&wanted)
	if err != nil {
		i.withdraw()
	}
	return err
}

func (i *Interceptor) withdraw() {
	if i.firewall != nil {
		i.firewall.close()
		i.firewall = nil
	}
}

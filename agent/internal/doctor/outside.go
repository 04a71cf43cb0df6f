package doctor

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/config"
	"meshcache/agent/internal/words"
)

const (
	probeTimeout = 4 * time.Second
	// maxSkew is how far the proxy lets a clock be from an origin's.
	maxSkew = time.Minute

	setClock = "Turn NTP on, or set the date. Until then, what was cached before a reboot is checked with its origin, and certificates may be refused."
)

// earliest is before this program existed: a clock behind it was never set.
var earliest = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

// A probe is one look at the outside. It goes only where the operator has
// pointed: to the machine's resolver, and to a URL that was given or is a site's.
type probe struct {
	target *url.URL // or nil
	name   string   // that was looked up; "" if the target is an address
	lookup error
	fetch  error // nil too if there was nothing to fetch
	took   time.Duration
	date   time.Time // the origin's, if it gave one
	asked  time.Time
}

func probeTarget(given string, c *config.Config) (*url.URL, error) {
	switch {
	case given != "":
		target, err := url.Parse(given)
		if err != nil || target.Scheme != "http" && target.Scheme != "https" || target.Hostname() == "" {
			return nil, fmt.Errorf("%q is not a URL like http://example.com/", given)
		}
		return target, nil
	case len(c.Sites) > 0:
		return cmp.Or(c.Sites[0].Origin, &url.URL{Scheme: "https", Host: c.Sites[0].Hosts[0]}), nil
	}
	return nil, nil
}

func runProbe(ctx context.Context, target *url.URL) probe {
	p := probe{target: target}
	if p.lookUp(ctx); target != nil && p.lookup == nil {
		p.fetch = p.ask(ctx)
	}
	p.asked = time.Now()
	return p
}

func (p *probe) lookUp(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	if p.target == nil {
		p.name = "the root zone"
		_, p.lookup = net.DefaultResolver.LookupNS(ctx, ".")
		if failure, is := errors.AsType[*net.DNSError](p.lookup); is && failure.IsNotFound {
			p.lookup = nil // an answer all the same
		}
	} else if _, notAddress := netip.ParseAddr(p.target.Hostname()); notAddress != nil {
		p.name = p.target.Hostname()
		_, p.lookup = net.DefaultResolver.LookupHost(ctx, p.name)
	}
}

func (p *probe) ask(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodHead, p.target.String(), nil)
	if err != nil {
		return err
	}
	request.Header.Set("Cache-Control", "no-cache")
	began := time.Now()
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return err
	}
	p.took = time.Since(began)
	if date, err := http.ParseTime(response.Header.Get("Date")); err == nil {
		age, _ := strconv.ParseUint(response.Header.Get("Age"), 10, 31)
		p.date = date.Add(time.Duration(age) * time.Second)
	}
	return response.Body.Close()
}

func (p *patient) checkClock() Findings {
	now := p.probe.asked
	reading := now.UTC().Format("2006-01-02 15:04 UTC")
	switch skew := now.Sub(p.probe.date).Abs(); {
	case !p.probe.date.IsZero() && skew > maxSkew:
		return fail(fmt.Sprintf("The clock says %s, which is %s away from that of %s.", reading, words.Duration(skew), p.probe.target.Host), setClock)
	case !p.probe.date.IsZero():
		return ok("The clock agrees with that of " + p.probe.target.Host + ".")
	case now.Before(earliest):
		return fail("The clock says "+reading+", so it has not been set.", setClock)
	}
	return ok("The clock says " + reading + "; it was not compared with a server's.")
}

func (p *patient) checkDNS() Findings {
	switch {
	case p.probe.name == "":
		return skip("The URL has no name to look up.")
	case p.probe.lookup != nil:
		return fail(fmt.Sprintf("Looking up %s failed: %v.", p.probe.name, p.probe.lookup),
			"Give this AP a DNS server; on OpenWrt that is list dns of its lan interface. Without one, nothing new is cached.")
	}
	return ok("A lookup of " + p.probe.name + " was answered.")
}

func (p *patient) checkUplink() Findings {
	findings, tried := p.reported(api.PartUplink), p.probe.target != nil && p.probe.lookup == nil
	_, unknownAuthority := errors.AsType[x509.UnknownAuthorityError](p.probe.fetch)
	_, noAuthorities := errors.AsType[x509.SystemRootsError](p.probe.fetch)
	switch {
	case tried && p.probe.fetch == nil:
		return append(findings, ok(fmt.Sprintf("%s answered in %d ms.", p.probe.target.Host, p.probe.took.Milliseconds()))...)
	case unknownAuthority || noAuthorities:
		return append(findings, fail("The certificate of "+p.probe.target.Host+" is not trusted here.", "Install ca-bundle, or give the origin a public certificate.")...)
	case !hasDefaultRoute() || errors.Is(p.probe.fetch, syscall.ENETUNREACH):
		return append(findings, fail("There is no default route.", "Give this AP a gateway; on OpenWrt that is option gateway of its lan interface.")...)
	case tried:
		return append(findings, fail(fmt.Sprintf("%s does not answer: %v.", p.probe.target.Host, p.probe.fetch),
			"Check the gateway's line to the internet, and that its firewall lets this AP out.")...)
	case p.probe.target != nil:
		return findings.or(skip("There is a default route, but the name must resolve first."))
	}
	return findings.or(ok("There is a default route. To try it, add -url."))
}

func hasDefaultRoute() bool {
	routes, _ := netlink.RouteList(nil, netlink.FAMILY_ALL)
	return slices.ContainsFunc(routes, func(r netlink.Route) bool {
		if r.Dst == nil {
			return true
		}
		bits, _ := r.Dst.Mask.Size()
		return bits == 0
	})
}

package doctor

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"
)

const (
	// nowhere is an address that no host has (RFC 5737), so only a portal answers for it.
	nowhere = "192.0.2.254"
	// portalTimeout is short because a portal is near, and silence is the good answer.
	portalTimeout = 2 * time.Second

	trustTheAPs = "Let every AP's address and MAC through the portal without a sign-in. If the portal is beyond the gateway, as a hotel's is, sign in to it once."
)

// checkPortal asks an address of its own choice only if the config says that
// there is a portal.
func (p *patient) checkPortal(ctx context.Context) Findings {
	expected := p.config.Intercept != nil && p.config.Intercept.Portal
	if expected {
		if status, _ := askPlainly(ctx, &url.URL{Host: nowhere}); status != 0 && (status < http.StatusInternalServerError || demandsSignIn(status)) {
			return fail("A captive portal answers this AP's requests, so it does not trust the AP.", trustTheAPs)
		}
	}
	// An HTTPS server that has answered with its own certificate was reached.
	target := p.probe.target
	if target != nil && p.probe.lookup == nil && (target.Scheme == "http" || p.probe.fetch != nil) {
		plain := *target
		if plain.Scheme != "http" {
			plain.Host = net.JoinHostPort(target.Hostname(), "80")
		}
		if status, location := askPlainly(ctx, &plain); demandsSignIn(status) || isLocal(ctx, location) && !isLocal(ctx, target) {
			return fail("A captive portal answers for "+target.Hostname()+", so it does not trust this AP.", trustTheAPs)
		}
	}
	switch {
	case !expected:
		return skip("No portal is configured, and none was seen.")
	case target == nil:
		return ok("No portal answers this AP's requests. To see that none drops them, add -url.")
	case p.probe.lookup == nil && p.probe.fetch != nil:
		return warn(target.Host+" does not answer. If it does for visitors who have signed in, the portal does not trust this AP.", trustTheAPs)
	}
	return ok("No portal answers this AP's requests.")
}

func demandsSignIn(status int) bool { return status == http.StatusNetworkAuthenticationRequired }

// askPlainly returns 0 for no answer, and a location only for a redirect.
func askPlainly(ctx context.Context, target *url.URL) (status int, location *url.URL) {
	ctx, cancel := context.WithTimeout(ctx, portalTimeout)
	defer cancel()
	target.Scheme = "http"
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return 0, nil
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return 0, nil
	}
	defer response.Body.Close()
	location, _ = response.Location()
	return response.StatusCode, location
}

// isLocal reports whether a URL leads to a private address.
func isLocal(ctx context.Context, u *url.URL) bool {
	if u == nil {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, portalTimeout)
	defer cancel()
	addrs, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", u.Hostname())
	return slices.ContainsFunc(addrs, func(a netip.Addr) bool { return a.IsPrivate() || a.IsLoopback() })
}

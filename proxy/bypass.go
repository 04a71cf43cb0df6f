package proxy

import (
	"net/http"
	"slices"
	"strings"

	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/rfc9111"
)

// A reason is why a response went past the cache. Its values are published in
// [Stats], and include those of [rfc9111.Obstacle].
type reason string

const (
	reasonMethod   reason = "method"
	reasonStream   reason = "stream"
	reasonTunnel   reason = "tunnel"
	reasonProbe    reason = "probe"
	reasonRule     reason = "rule"
	reasonRequest  reason = "request"
	reasonAddress  reason = "address"
	reasonPartial  reason = "partial"
	reasonNoLength reason = "no-length"
	reasonNoRoom   reason = "no-room"
	reasonShare    reason = "visitor-share"
)

// A device that got these from a cache would think that it is online when it
// is not, and would never show a captive portal.
var (
	probeHosts = []string{
		"captive.apple.com", "connectivity-check.ubuntu.com", "connectivity-check.ubuntu.com.",
		"connectivitycheck.android.com", "connectivitycheck.gstatic.com", "conntest.nintendowifi.net",
		"ctest.cdn.nintendo.net", "detectportal.firefox.com", "ipv6.msftconnecttest.com", "ipv6.msftncsi.com",
		"network-test.debian.org", "networkcheck.kde.org", "nmcheck.gnome.org", "ping.archlinux.org",
		"www.msftconnecttest.com", "www.msftncsi.com",
	}
	probePaths = []string{
		"/check_network_status.txt", "/connecttest.txt", "/gen_204", "/generate_204", "/generate204",
		"/hotspot-detect.html", "/kindle-wifi/wifistub.html", "/library/test/success.html", "/ncsi.txt",
		"/static/hotspot.txt",
	}
)

// bypass returns why a request is none of the cache's business, or "".
func (x *exchange) bypass() reason {
	request := x.request
	if x.forcedLifetime() == 0 {
		x.directives = rfc9111.RequestDirectives(request.Fields)
	}
	path, _, _ := strings.Cut(x.path, "?")
	switch {
	case request.Method != http.MethodGet && request.Method != http.MethodHead || x.body != nil:
		return reasonMethod
	case x.upgrading() || request.Fields.Get("Accept") == "text/event-stream":
		return reasonStream
	case slices.Contains(probeHosts, x.host) || slices.Contains(probePaths, path):
		return reasonProbe
	case x.rule != nil && x.rule.NeverCache:
		return reasonRule
	case x.pinned:
		return reasonAddress
	case x.directives.NoStore || hidesFields(request.Fields):
		return reasonRequest
	}
	return ""
}

// hidesFields reports whether Connection would keep from the origin a field that
// may select the variant, so that the wrong one would be stored for everybody.
func hidesFields(request message.Fields) bool {
	for name := range message.Members(request.Get("Connection")) {
		if !(message.Field{Name: name}).Is("Keep-Alive", "TE", "Upgrade", "HTTP2-Settings") && request.Has(name) {
			return true
		}
	}
	return false
}

// upgrading leaves out h2c, which some clients offer on every request.
func (x *exchange) upgrading() bool {
	protocol := x.request.Fields.Get("Upgrade")
	return protocol != "" && protocol != "h2c" && x.request.Version == "1.1" && x.body == nil &&
		x.request.Fields.Lists("Connection", "upgrade")
}

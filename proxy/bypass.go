package proxy

import (
	"net/http"
	"slices"
	"strings"

	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
)

// A reason is why a response went past the cache. Its values are published in
// [Stats], and include those of [rfc9111.Obstacle].
type reason string

// Error lets a transaction return a reason, which asks its entry for a pass.
func (r reason) Error() string { return "it may not be stored (" + string(r) + ")" }

const (
	reasonIrregular reason = "irregular"
	reasonOverload  reason = "overload"
	reasonMethod    reason = "method"
	reasonStream    reason = "stream"
	reasonTunnel    reason = "tunnel"
	reasonProbe     reason = "probe"
	reasonRule      reason = "rule"
	reasonRequest   reason = "request"
	reasonAddress   reason = "address"
	reasonCoding    reason = "coding"
	reasonPartial   reason = "partial"
	reasonNoLength  reason = "no-length"
	reasonNoRoom    reason = "no-room"
	reasonShare     reason = "visitor-share"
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

// unkeyed are fields that some origins obey but do not list in Vary. With them
// one visitor could choose what all the others get.
var unkeyed = []string{
	"Forwarded", "X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Proto", "X-Forwarded-Scheme", "X-Host",
	"X-HTTP-Method", "X-HTTP-Method-Override", "X-Method-Override", "X-Original-URL", "X-Rewrite-URL",
}

// bypass returns why a visitor's request is none of the cache's business, or "".
func (v *visit) bypass() reason {
	s := v.session
	if s.transparent() && origin.LogsInConnection(v.Fields) {
		s.loggedIn = true
	}
	switch {
	case v.body == nil && v.Method == http.MethodGet && v.upgrading():
		return reasonStream
	case s.loggedIn:
		return reasonRequest
	case s.transparent() && v.port != s.dialled.Port():
		return reasonAddress
	}
	return v.request.bypass()
}

func (r *request) bypass() reason {
	path, _, _ := strings.Cut(r.path, "?")
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead || r.Length != 0:
		return reasonMethod
	case r.Fields.Get("Accept") == "text/event-stream":
		return reasonStream
	case slices.Contains(probeHosts, r.host) || slices.Contains(probePaths, path):
		return reasonProbe
	case r.rule != nil && r.rule.NeverCache:
		return reasonRule
	case r.directives.NoStore || hidesFields(r.Fields) || r.Fields.Has(unkeyed...) || strings.Contains(r.path, "#"):
		return reasonRequest
	case len(r.ranges) > byterange.MaxRanges:
		return reasonPartial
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
func (v *visit) upgrading() bool {
	protocol := v.Fields.Get("Upgrade")
	return protocol != "" && protocol != "h2c" &&
		(v.session.transparent() || v.Version == "1.1" && v.body == nil && v.Fields.Lists("Connection", "upgrade"))
}

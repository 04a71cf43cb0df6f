package proxy

import (
	"fmt"
	"net/http"
	"net/netip"
	"strconv"
	"strings"

	"meshcache/cachestore"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/mirror"
)

const (
	httpPort  = 80
	httpsPort = 443
)

var (
	errNotProxied = &message.Refusal{
		Status: http.StatusBadRequest,
		Reason: "this is a proxy, so a request needs a full URL; try curl -x with this address",
	}
	errBadTarget = &message.Refusal{Status: http.StatusBadRequest, Reason: "the URL has a space or a control character in it"}
	errBadHost   = &message.Refusal{Status: http.StatusBadRequest, Reason: "the host or port is not valid"}
	errScheme    = &message.Refusal{Status: http.StatusBadRequest, Reason: "only http:// is proxied; use CONNECT for https://"}

	errOtherSite = &message.Refusal{Status: http.StatusMisdirectedRequest, Reason: "this connection does not serve that host"}
)

// A target is what a request asks for. The path is never decoded or tidied:
// the name in the store is made of exactly what the origin is sent.
type target struct {
	scheme    string
	host      string // in lower case; an IPv6 address has its brackets
	port      uint16
	authority string // without a default port
	path      string // with the query

	name   string // in the store
	nameID uint64 // zero until it is needed, which a hit never does
	rule   *Rule  // or nil
	site   *site  // for https

	resource *mirror.Resource // if the site is a mirror
}

func (t *target) id() uint64 {
	if t.nameID == 0 {
		t.nameID = cachestore.ID(t.name)
	}
	return t.nameID
}

func (t *target) url() string { return t.scheme + "://" + t.authority + t.path }

// locate works out the target of a visitor's request.
func (v *visit) locate(s *session) *message.Refusal {
	t := &v.target
	var refusal *message.Refusal
	switch relative := strings.HasPrefix(v.Target, "/"); {
	case len(v.Target) > message.MaxTarget:
		refusal = message.ErrTargetTooLong
	case !message.ValidTarget(v.Target), !relative && s.transparent():
		refusal = errBadTarget
	case !relative:
		refusal = t.parseURL(v.Target)
	case s.secured != nil:
		refusal = t.set("https", v.Fields.Get("Host"), v.Target)
	case !s.transparent():
		refusal = errNotProxied
	case !v.Fields.Has("Host"):
		refusal = t.set("http", s.dialled.String(), v.Target)
	default:
		refusal = t.set("http", v.Fields.Get("Host"), v.Target)
	}
	switch {
	case refusal != nil:
		*t = target{}
		return refusal
	case s.secured == nil && t.scheme == "https":
		return errScheme
	case s.secured != nil && (t.scheme != "https" || !v.settings.findSite(t) || !s.secured.serves(t.host)):
		return errOtherSite
	case t.atMirror():
		t.locateAtMirror(v.Fields.Get("Accept"))
		return nil
	}
	v.settings.name(t)
	if v.Method == http.MethodOptions && t.path == "/" && !strings.HasSuffix(v.Target, "/") {
		t.path = "*" // it asks about the whole server (RFC 9112, 3.2.4)
	}
	return nil
}

// findSite reports whether an https target is a site's. The port that a site
// was reached on says nothing about its content.
func (s *settings) findSite(t *target) bool {
	t.port, t.authority, t.site = httpsPort, t.host, s.siteOf(t.host)
	return t.site != nil
}

func (t *target) parseURL(text string) *message.Refusal {
	scheme, rest, found := strings.Cut(text, "://")
	if scheme = strings.ToLower(scheme); !found || scheme != "http" && scheme != "https" {
		return errScheme
	}
	end := strings.IndexAny(rest, "/?")
	switch {
	case end < 0:
		return t.set(scheme, rest, "/")
	case rest[end] == '?':
		return t.set(scheme, rest[:end], "/"+rest[end:])
	}
	return t.set(scheme, rest[:end], rest[end:])
}

func (t *target) set(scheme, authority, path string) *message.Refusal {
	usual := uint16(httpPort)
	if scheme == "https" {
		usual = httpsPort
	}
	authority = strings.ToLower(authority)
	*t = target{scheme: scheme, host: authority, port: usual, authority: authority, path: path}
	if colon := strings.LastIndexByte(authority, ':'); colon > strings.LastIndexByte(authority, ']') {
		digits := authority[colon+1:]
		port, err := strconv.ParseUint(digits, 10, 16)
		if digits != "" && (err != nil || port == 0) {
			return errBadHost
		}
		t.host = authority[:colon]
		if digits == "" || uint16(port) == usual {
			t.authority = t.host
		} else {
			t.port = uint16(port)
		}
	}
	if !validHost(t.host) {
		return errBadHost
	}
	return nil
}

func validHost(host string) bool {
	if inner, bracketed := strings.CutPrefix(host, "["); bracketed {
		addr, err := netip.ParseAddr(strings.TrimSuffix(inner, "]"))
		return err == nil && addr.Is6() && addr.Zone() == "" && strings.HasSuffix(inner, "]")
	}
	for i := range len(host) {
		if c := host[i]; (c < 'a' || c > 'z') && (c < '0' || c > '9') && c != '.' && c != '-' && c != '_' {
			return false
		}
	}
	return host != "" && len(host) <= 254
}

func normalHost(host string) string { return strings.TrimSuffix(strings.ToLower(host), ".") }

// parseTarget reads a URL that an operator gave.
func (s *settings) parseTarget(text string) (t target, err error) {
	text, _, _ = strings.Cut(text, "#")
	if !message.ValidTarget(text) || len(text) > message.MaxTarget || t.parseURL(text) != nil {
		return t, fmt.Errorf("%q is not a URL like http://example.com/file", text)
	}
	if t.scheme == "https" {
		s.findSite(&t)
	}
	s.name(&t)
	return t, nil
}

// parseServedTarget is parseTarget for a URL that is to be fetched.
func (s *settings) parseServedTarget(text string) (target, error) {
	t, err := s.parseTarget(text)
	if err == nil && t.scheme == "https" && t.site == nil {
		err = fmt.Errorf("HTTPS is cached only for the venue's own sites, and %s is in no config site", t.host)
	}
	return t, err
}

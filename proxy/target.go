package proxy

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"meshcache/cachestore"
	"meshcache/proxy/internal/message"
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

	name string // in the store
	rule *Rule  // or nil
	site *site  // for https
	// pinned sends the request to the address that the client chose.
	pinned bool
}

func (t *target) id() uint64  { return cachestore.ID(t.name) }
func (t *target) url() string { return t.scheme + "://" + t.authority + t.path }

// locate works out x.target.
func (x *exchange) locate() *message.Refusal {
	t, request := &x.target, x.request
	var refusal *message.Refusal
	switch relative := strings.HasPrefix(request.Target, "/"); {
	case len(request.Target) > message.MaxTarget:
		refusal = message.ErrTargetTooLong
	case !message.ValidTarget(request.Target):
		refusal = errBadTarget
	case !relative:
		refusal = t.parseURL(request.Target)
	case x.secured != nil:
		refusal = t.set("https", request.Fields.Get("Host"), request.Target)
	case !x.original.IsValid():
		refusal = errNotProxied
	case request.Fields.Get("Host") == "":
		refusal = t.set("http", x.original.String(), request.Target)
	default:
		refusal = t.set("http", request.Fields.Get("Host"), request.Target)
	}
	if refusal != nil {
		return refusal
	}
	if t.scheme == "https" || x.secured != nil {
		// The port that a site was reached on says nothing about its content.
		t.port, t.authority, t.site = httpsPort, t.host, x.settings.siteOf(t.host)
		switch {
		case x.secured != nil && (t.scheme != "https" || t.site == nil || !x.secured.serves(t.host)):
			return errOtherSite
		case t.site == nil || x.secured == nil && x.order == nil && x.errand == nil:
			return errScheme
		}
	}
	t.pinned = x.original.IsValid() && t.port != x.original.Port()
	x.settings.name(t)
	if request.Method == http.MethodOptions && t.path == "/" && !strings.HasSuffix(request.Target, "/") {
		t.path = "*" // it asks about the whole server (RFC 9112, 3.2.4)
	}
	return nil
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
		t.authority = t.host
	}
	s.name(&t)
	return t, nil
}

// outgoing returns the request that the origin is sent.
func (x *exchange) outgoing(fields message.Fields) *http.Request {
	r := &http.Request{
		Method: x.request.Method, URL: &url.URL{Scheme: x.scheme, Host: x.authority}, Host: x.authority,
		Header: fields.Header(),
	}
	delete(r.Header, "Host")
	// These log in the connection, which the next visitor would get from the pool.
	scheme, _, _ := strings.Cut(fields.Get("Authorization"), " ")
	r.Close = strings.EqualFold(scheme, "NTLM") || strings.EqualFold(scheme, "Negotiate")
	r.Header["Via"] = append(r.Header["Via"], x.request.Version+" "+x.proxy.pseudonym)
	if _, given := r.Header["User-Agent"]; !given {
		r.Header["User-Agent"] = []string{""} // or net/http makes one up
	}
	switch {
	case x.pinned:
		r.URL.Host = x.original.String()
	case x.site != nil && x.site.Origin != nil:
		r.URL.Scheme, r.URL.Host, r.Host = x.site.Origin.Scheme, x.site.Origin.Host, x.site.Origin.Host
		r.Header["X-Forwarded-Host"], r.Header["X-Forwarded-Proto"] = []string{x.host}, []string{"https"}
	}
	path, query, hasQuery := strings.Cut(x.path, "?")
	r.URL.Opaque, r.URL.RawQuery, r.URL.ForceQuery = path, query, hasQuery
	if strings.HasPrefix(path, "//") { // Opaque would be sent as a host
		decoded, _ := url.PathUnescape(path)
		if r.URL.Opaque, r.URL.Path, r.URL.RawPath = "", decoded, path; r.URL.EscapedPath() != path {
			r.URL.Opaque = "//" + r.Host + path
		}
	}
	return r
}

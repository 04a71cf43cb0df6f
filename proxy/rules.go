package proxy

import (
	"slices"
	"strings"
	"time"

	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/mirror"
	"meshcache/proxy/internal/rfc9111"
)

// A Rule overrides how some downloads are cached. The first that matches a
// request applies.
type Rule struct {
	// Hosts are names in lower case. "*" in one stands for any run of characters.
	Hosts []string
	// Paths, if any, narrow the rule to paths that match one, likewise.
	Paths []string

	IgnoreQuery bool          // leave the query out of the name in the store
	Key         string        // if not "", stands for the host in that name
	Lifetime    time.Duration // if above zero, replaces the origin's
	NeverCache  bool
	Category    string

	// FollowRedirects stores what the origin redirects to, under the URL that was asked for.
	FollowRedirects bool
	// Immutable says that a path and a length tell a file, whatever its validators.
	Immutable bool
	// Beacon, if not "", is a name that the venue's DNS gives a private address
	// to announce a cache. The requests that match are answered as its heartbeat.
	Beacon string
}

// immutableLifetime is for an immutable file whose rule gives none.
const immutableLifetime = 30 * 24 * time.Hour

// name sets the rule of a target, and its name in the store.
func (s *settings) name(t *target) {
	if t.atMirror() {
		t.locateAtMirror("")
		return
	}
	authority, path := t.authority, t.path
	bare, _, _ := strings.Cut(path, "?")
	for i := range s.Rules {
		rule := &s.Rules[i]
		if !matchesAny(rule.Hosts, t.host) || len(rule.Paths) > 0 && !matchesAny(rule.Paths, bare) {
			continue
		}
		t.rule = rule
		if rule.IgnoreQuery {
			path = bare
		}
		authority = rule.authority(t)
		break
	}
	t.name = t.scheme + "://" + authority + path
}

// authority marks a shared key with a character that no host name has.
func (r *Rule) authority(t *target) string {
	if r.Key == "" {
		return t.authority
	}
	return "~" + r.Key + t.authority[len(t.host):]
}

// overrides reports whether the rule stores files on other terms than their origin's. r may be nil.
func (r *Rule) overrides() bool {
	return r != nil && (r.Lifetime > 0 || r.IgnoreQuery || r.Key != "" || r.FollowRedirects || r.Immutable)
}

func (t *target) immutable() bool {
	return t.rule != nil && t.rule.Immutable || t.resource != nil && t.resource.Class == mirror.Release
}

// sameBody reports whether two heads of one length are of the same bytes.
func (t *target) sameBody(a, b message.Fields) bool {
	if t.immutable() {
		return a.Get("Content-Encoding") == b.Get("Content-Encoding")
	}
	return rfc9111.SameRepresentation(a, b)
}

// upstream returns how the origin is asked, or nil for the usual way.
func (t *target) upstream() fetch.Upstream {
	switch {
	case t.resource != nil:
		return t.resource
	case t.rule != nil && t.rule.FollowRedirects:
		return fetch.Redirected{}
	}
	return nil
}

// dropVersionChecks is for an immutable file. A visitor's validator may be any
// edge's, and some updaters send a bare Pragma with every request.
func (r *request) dropVersionChecks() {
	if checks := []string{"If-Range", "If-Match", "If-Unmodified-Since", "Pragma"}; r.Safe() && r.Fields.Has(checks...) {
		r.setFields(r.Fields.Without(checks...))
	}
}

func (t *target) ruleLifetime() time.Duration {
	switch {
	case t.rule == nil:
		return 0
	case t.rule.Immutable && t.rule.Lifetime == 0:
		return immutableLifetime
	}
	return t.rule.Lifetime
}

// forcedLifetime returns the rule's for a response, unless that may be a portal's page.
func (t *target) forcedLifetime(response message.Fields) time.Duration {
	if t.ruleLifetime() == 0 || t.standsInForFile(response) || isPage(response) && rfc9111.ForbidsReuse(response) {
		return 0
	}
	return t.ruleLifetime()
}

// documents are the kinds in which portals and servers word a refusal, even under status 200.
var documents = map[string][]string{
	"text/html": {".htm", ".html"}, "application/xhtml+xml": {".xhtml"}, "application/json": {".json", ".map", ".webmanifest"},
	"application/problem+json": nil, "application/xml": {".xml", ".mpd", ".svg"}, "text/xml": {".xml", ".mpd", ".svg"},
}

func isPage(response message.Fields) bool {
	return strings.Contains(rfc9111.MediaType(response), "html")
}

// standsInForFile reports whether a response is a document where a rule expects some other file.
func (t *target) standsInForFile(response message.Fields) bool {
	if !t.rule.overrides() {
		return false
	}
	extensions, document := documents[rfc9111.MediaType(response)]
	if rfc9111.NamesFile(t.path) {
		return document && !slices.Contains(extensions, rfc9111.Extension(t.path))
	}
	return isPage(response) && (t.rule.Key != "" || len(t.rule.Paths) > 0)
}

func matchesAny(patterns []string, text string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool { return matches(pattern, text) })
}

// matches takes linear time: the earliest place for each literal is never wrong.
func matches(pattern, text string) bool {
	literal, pattern, wild := strings.Cut(pattern, "*")
	text, found := strings.CutPrefix(text, literal)
	if !wild || !found {
		return found && text == ""
	}
	for {
		if literal, pattern, wild = strings.Cut(pattern, "*"); !wild {
			return strings.HasSuffix(text, literal)
		}
		if _, text, found = strings.Cut(text, literal); !found {
			return false
		}
	}
}

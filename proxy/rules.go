package proxy

import (
	"slices"
	"strings"
	"time"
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
}

// name sets the rule of a target, and its name in the store.
func (s *settings) name(t *target) {
	authority, path := t.authority, t.path
	bare, _, _ := strings.Cut(path, "?")
	for i := range s.Rules {
		rule := &s.Rules[i]
		if !matchesAny(rule.Hosts, t.host) || len(rule.Paths) > 0 && !matchesAny(rule.Paths, bare) {
			continue
		}
		if t.rule = rule; rule.IgnoreQuery {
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

func (t *target) forcedLifetime() time.Duration {
	if t.rule == nil {
		return 0
	}
	return t.rule.Lifetime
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

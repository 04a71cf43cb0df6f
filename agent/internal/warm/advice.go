package warm

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/refs"
	"meshcache/proxy"
)

const (
	maxAdvice   = 40
	maxExamples = 3
	maxAdvised  = 50_000
)

// advice says what will not work offline, with one entry for each reason.
type advice struct {
	list    []api.WarmAdvice
	counted URLSet // so that a font on every page counts once
}

func (a *advice) add(reason api.WarmAdvice, example string) {
	if a.counted.Len() == maxAdvised || !a.counted.Add(reason.Kind+example) {
		return
	}
	at := slices.IndexFunc(a.list, func(b api.WarmAdvice) bool {
		return b.Kind == reason.Kind && (b.Text == reason.Text || len(a.list) >= maxAdvice)
	})
	if at < 0 {
		at, a.list = len(a.list), append(a.list, reason)
	}
	entry := &a.list[at]
	entry.Count++
	if entry.Count <= maxExamples {
		entry.Examples = append(entry.Examples, quoted(example))
	}
}

var (
	brokenLink = api.WarmAdvice{
		Kind: "broken", Text: "The origin refuses or lacks these, so they fail online too.", Fix: "Mend or remove the references.",
	}
	passingRedirect = api.WarmAdvice{
		Kind: "redirect", Text: "These redirects may not be stored.",
		Fix: "Link to where they lead, or have the origin send them with Cache-Control: max-age=60.",
	}
	unchecked = api.WarmAdvice{
		Kind: "unchecked", Text: "The origin did not answer for these, so the cache may lack their latest edits.", Fix: "Warm again once it does.",
	}
	live = api.WarmAdvice{
		Kind: "live", Text: "These are live streams, which go on after the warm.", Fix: "Warm the recording once it has ended.",
	}
)

func elsewhere(host string) api.WarmAdvice {
	return api.WarmAdvice{
		Kind: "other-host", Text: fmt.Sprintf("Pages load these from %s, which is not one of the site's hosts.", quoted(host)),
		Fix: "Serve copies from the site itself. If that host is yours, add it to the config site with list host.",
	}
}

func tooDeep(depth int) api.WarmAdvice {
	return api.WarmAdvice{
		Kind: "depth", Text: fmt.Sprintf("These lie beyond the depth of %d, and were left out.", depth),
		Fix: "If they matter, raise -depth or put them in a sitemap.",
	}
}

func unread(err error) api.WarmAdvice {
	return api.WarmAdvice{
		Kind: "unread", Text: fmt.Sprintf("These could not be read to the end for references: %s.", quoted(err.Error())),
		Fix: "Put the files that they need in a list, and warm that too.",
	}
}

func unstorable(obstacle string) api.WarmAdvice {
	fixes := map[string]string{
		"set-cookie": "Have the origin send them without Set-Cookie.",
		"vary":       "Have the origin send them without Vary: *.",
		"no-length":  "Have the origin send Content-Length, or use chunks.",
		"rule":       "Narrow the rule that has never_cache.",
		"probe":      "Rename them: devices use these names to check that they are online.",
	}
	fix, special := fixes[obstacle]
	if !special {
		fix = "If they are the same for every visitor, have the origin send them with Cache-Control: max-age=60."
	}
	return api.WarmAdvice{Kind: "not-stored", Text: fmt.Sprintf("These may not be stored (%s).", obstacle), Fix: fix}
}

// sentByBrowsers returns the first field of a Vary in which browsers differ from a warm.
func sentByBrowsers(vary string) string {
	for field := range strings.SplitSeq(vary, ",") {
		if slices.Contains([]string{"accept", "accept-language", "cookie", "origin", "referer", "user-agent"}, field) || strings.HasPrefix(field, "sec-") {
			return http.CanonicalHeaderKey(field)
		}
	}
	return ""
}

func varies(field string) api.WarmAdvice {
	return api.WarmAdvice{
		Kind: "vary", Text: fmt.Sprintf("These vary by %s, so the warmed copy is not the one for browsers that send it.", quoted(field)),
		Fix: "Have the origin leave that out of Vary, or open them once in each kind of browser.",
	}
}

func neverStale(url string, sites []proxy.Site) api.WarmAdvice {
	fix := "Give them a lifetime that lasts the event with a config rule"
	for _, site := range sites {
		if slices.Contains(site.Hosts, refs.Host(url)) {
			fix = fmt.Sprintf("Set option serve_stale '1' in the config site %s", site.Name)
		}
	}
	return api.WarmAdvice{
		Kind: "must-revalidate", Text: "These may not be served once stale (must-revalidate, no-cache or s-maxage).",
		Fix: fix + ", or have the origin send a plain max-age.",
	}
}

// NotStanding is the advice for a warm that was done, and cannot be kept up.
func NotStanding(cause error) api.WarmAdvice {
	return api.WarmAdvice{
		Kind: "not-standing", Text: fmt.Sprintf("An AP that lacks these files will not catch up, as the warm cannot stand: %v.", cause),
		Fix: "Mend that, and warm again.", Examples: []string{},
	}
}

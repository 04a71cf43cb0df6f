package refs

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"
)

// MaxURL is the length of the longest reference that is followed.
const MaxURL = 8 << 10

var (
	unwrap   = strings.NewReplacer("\t", "", "\r", "", "\n", "")
	verbatim = strings.NewReplacer("%", "%25", `\`, "/")
)

// Resolve returns the URL that a browser would request for a reference in the
// document at base. It reports false for any but an HTTP or HTTPS one.
func Resolve(base, reference string) (string, bool) {
	if len(reference) > MaxURL {
		return "", false
	}
	from, baseErr := parseVerbatim(base)
	to, err := parseVerbatim(unwrap.Replace(strings.TrimSpace(reference)))
	if baseErr != nil || err != nil {
		return "", false
	}
	u := from.ResolveReference(to)
	defaultPort, web := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	resolved := u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), defaultPort) + cmp.Or(u.Path, "/")
	if u.RawQuery != "" || u.ForceQuery {
		resolved += "?" + u.RawQuery
	}
	return AsSent(resolved), web && u.Hostname() != ""
}

// parseVerbatim leaves the path as it was written. A browser neither refuses a
// stray % nor respells an escape, and the cache goes by the spelling.
func parseVerbatim(text string) (*url.URL, error) {
	text, _, _ = strings.Cut(text, "#")
	path, query, hasQuery := strings.Cut(text, "?")
	text = verbatim.Replace(path)
	if hasQuery {
		text += "?" + query
	}
	return url.Parse(text)
}

// Host returns the host of an absolute URL, with its port if it names one.
func Host(url string) string {
	_, rest, _ := strings.Cut(url, "://")
	if end := strings.IndexAny(rest, "/?"); end >= 0 {
		rest = rest[:end]
	}
	return strings.ToLower(rest)
}

// AsSent escapes what an address bar shows plainly, as a browser does, and so
// gives the URL that its requests are stored under.
func AsSent(url string) string {
	_, target, _ := strings.Cut(url, "://")
	target = strings.TrimLeftFunc(target, func(r rune) bool { return r != '/' && r != '?' })
	var b strings.Builder
	b.WriteString(url[:len(url)-len(target)])
	special := "\"<>`{}"
	for _, c := range []byte(target) {
		if c == '?' {
			special = `"<>'`
		}
		if c <= ' ' || c > '~' || strings.IndexByte(special, c) >= 0 {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}

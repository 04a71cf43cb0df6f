package proxy

import (
	"net/url"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"meshcache/proxy/internal/message"
)

// The name in the store and the request to the origin always mean one thing.
func FuzzTarget(f *testing.F) {
	for _, seed := range []string{"HTTP://A.example:80?x", "http://[::1]:8080//a%2f|?%zz#top", "https://a:/%", "http://a//%zz"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s := new(settings)
		first, err := s.parseTarget(text)
		if err != nil {
			return
		}
		if again, err := s.parseTarget(first.name); len(first.name) <= message.MaxTarget && (err != nil || again.name != first.name) {
			t.Fatalf("%q came back as %q, %v", first.name, again.name, err)
		}
		if u, err := url.Parse("//" + first.authority); err != nil || u.Hostname() != strings.Trim(first.host, "[]") {
			t.Fatalf("net/url reads %q as %v, %v", first.authority, u, err)
		}
		if host, _ := first.forOrigin(nil); first.scheme+"://"+host+first.path != first.name {
			t.Fatalf("%q is asked for as %q at %q", first.name, first.path, host)
		}
	})
}

func FuzzPatterns(f *testing.F) {
	f.Add("*/pool/*.deb", "/debian/pool/m/x.deb")
	f.Add("ab*ba", "aba")
	f.Fuzz(func(t *testing.T, pattern, text string) {
		naive, err := regexp.Compile("(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$")
		if err == nil && utf8.ValidString(text) && matches(pattern, text) != naive.MatchString(text) {
			t.Fatalf("%q and %q: got %t", pattern, text, matches(pattern, text))
		}
	})
}

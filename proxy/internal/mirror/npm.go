package mirror

import (
	"io"
	"net/url"
	"strings"
)

const (
	abbreviated     = "application/vnd.npm.install-v1+json"
	abbreviatedForm = "abbreviated"
)

// npm is the registry protocol of npm, pnpm and Yarn.
type npm struct {
	origin string
	host   string // without a port
}

func newNPM(origin string) npm {
	u, _ := url.Parse(origin) // it was a URL before
	return npm{origin, u.Hostname()}
}

var scopeSeparators = strings.NewReplacer("%2f", "/", "%2F", "/", "%40", "@")

func (n npm) locate(r request) Resource {
	path := scopeSeparators.Replace(r.path)
	if strings.HasPrefix(path, "/-/") { // search, keys and the like
		return same(Document, n.origin, strings.TrimSuffix(r.path+"?"+r.query, "?"))
	}
	if tarball, ok := tarballPath(path); ok { // npm leaves the origin's own folder in front
		return same(Release, n.origin, tarball)
	}
	if strings.HasPrefix(path, "/@") {
		path = "/" + strings.Replace(path[1:], "/", "%2f", 1)
	}
	resource := same(Document, n.origin, path)
	resource.rewrite, resource.verbatim = rewriteTarballs, locksTarballURLs
	if r.form() == abbreviatedForm || strings.Contains(r.accept, abbreviated) {
		return resource.inForm(abbreviatedForm, abbreviated+"; q=1.0, application/json; q=0.8, */*")
	}
	return resource.inForm("", "application/json")
}

// tarballPath returns the end of a path that is like /@scope/name/-/name-1.0.0.tgz.
func tarballPath(path string) (_ string, ok bool) {
	folder, file, found := strings.Cut(path, "/-/")
	name := strings.LastIndexByte(folder, '/')
	if !found || name < 0 || !strings.HasSuffix(file, ".tgz") {
		return "", false
	}
	if scope := strings.LastIndex(folder[:name], "/@"); scope >= 0 && !strings.Contains(folder[scope+1:name], "/") {
		name = scope
	}
	return path[name:], true
}

// locksTarballURLs tells the clients that copy a tarball's URL into their lock
// file. They get the registry's own, and npm then asks the mirror by itself.
func locksTarballURLs(userAgent string) bool {
	return strings.HasPrefix(userAgent, "npm/") || strings.HasPrefix(userAgent, "yarn/1.")
}

// rewriteTarballs leaves alone a URL of an unusual shape, which pnpm too would lock.
func rewriteTarballs(out io.Writer, in io.Reader, d delivery) error {
	return replaceMembers(out, in, "tarball", func(address string) string {
		if u, err := url.Parse(address); err == nil && u.RawQuery == "" {
			if path, usual := tarballPath(scopeSeparators.Replace(u.EscapedPath())); usual {
				return d.URL + path
			}
		}
		return address
	})
}

func (n npm) setup(self string) []step {
	return exports("npm and pnpm", variable{"npm_config_registry", self + "/"}, variable{"npm_config_replace_registry_host", n.host})
}

package mirror

import (
	"path"
	"slices"
	"strings"
)

// goProxy is the GOPROXY protocol, with the checksum database behind it.
type goProxy struct{ origin string }

func (g goProxy) locate(r request) Resource {
	_, file, versioned := strings.Cut(r.path, "/@v/")
	extension := path.Ext(file)
	switch {
	case r.segments[0] == "sumdb" && len(r.segments) > 3 && r.segments[2] == "tile":
		return same(Release, g.origin, r.path)
	case slices.Contains([]string{".info", ".mod", ".zip"}, extension) && isVersion(strings.TrimSuffix(file, extension)):
		return same(Release, g.origin, r.path)
	case versioned || r.segments[0] == "sumdb" || strings.HasSuffix(r.path, "/@latest"):
		return same(Document, g.origin, r.path)
	}
	return Resource{}
}

// isVersion tells v1.2.3 and a pseudo-version from a query, such as v1.2 or a branch.
func isVersion(text string) bool {
	text, prefixed := strings.CutPrefix(text, "v")
	if end := strings.IndexAny(text, "-+%"); end >= 0 {
		text = text[:end]
	}
	numbers := strings.Split(text, ".")
	return prefixed && len(numbers) == 3 && !slices.ContainsFunc(numbers, func(n string) bool { return n == "" || strings.Trim(n, "0123456789") != "" })
}

func (goProxy) setup(self string) []step { return exports("Go", variable{"GOPROXY", self}) }

// Package mirror makes a package registry look, to the cache, like an origin
// that was built to be cached.
//
// [Mirror.Locate] turns a client's request into a [Resource], whose one path
// says all that selects it. The resource asks the registry (ask.go), with no
// visitor's credentials, and gives the answer a head that tells the truth about
// its lifetime. The store keeps the registry's own bytes; links in a document
// are rewritten on its way to each client (rewrite.go).
//
// Each kind of registry has a file.
package mirror

import (
	"context"
	"crypto/hmac"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/message"
)

// A kind is the protocol of a registry.
type kind interface {
	// locate says what a request is for.
	locate(r request) Resource
	// setup returns what a user does to use the mirror at self, and to stop.
	setup(self string) []step
}

var kinds = map[string]func(origin string) kind{
	"cargo": func(origin string) kind { return newCargo(origin) },
	"go":    func(origin string) kind { return goProxy{origin} },
	"maven": func(origin string) kind { return maven{origin} },
	"npm":   func(origin string) kind { return newNPM(origin) },
	"oci":   func(origin string) kind { return &oci{origin: origin} },
	"pypi":  func(origin string) kind { return newPyPI(origin) },
}

// Kinds returns the names of the kinds.
func Kinds() []string { return slices.Sorted(maps.Keys(kinds)) }

// A Mirror is of one registry. It is safe for concurrent use.
type Mirror struct {
	name   string
	origin string // with no slash at its end
	kind   kind
}

// New returns nil unless name is one of the [Kinds] and there is an origin.
func New(name string, origin *url.URL) *Mirror {
	if kinds[name] == nil || origin == nil {
		return nil
	}
	base := strings.TrimSuffix(origin.String(), "/")
	return &Mirror{name, base, kinds[name](base)}
}

// A Class is how a resource is cached.
type Class uint8

// The classes.
const (
	Absent   Class = iota // the mirror has no such thing
	Local                 // the mirror answers by itself
	Document              // it changes: a tag or an index
	Release               // a file that is named by a version
	Digested              // a file that is named by its digest
)

// A Resource is one thing at a mirror.
type Resource struct {
	Class Class
	// Path is the same for all requests that may share an answer, and locates the resource again.
	Path string
	// Small says that a HEAD is best answered by fetching the whole.
	Small bool

	url    string // at the registry
	accept string
	digest digest
	// If signed is not "", a visitor must have shown its signature.
	signed, signature string

	// ask, if not nil, replaces a plain request for the URL.
	ask func(ctx context.Context, c *fetch.Client, q *fetch.Query) (*fetch.Answer, error)
	// rewrite, if not nil, copies a document for a client, unless verbatim says that it need not.
	rewrite  func(out io.Writer, in io.Reader, d delivery) error
	verbatim func(userAgent string) bool
	// reply is that of a Local resource.
	reply func(self string) (message.Fields, string)
}

// A request is a path that stays below the registry's, and what may select its answer.
type request struct {
	path, query, accept string
	segments            []string // of the path, still escaped
}

// Locate takes a path with its query, and the Accept field.
func (m *Mirror) Locate(target, accept string) *Resource {
	path, query, _ := strings.Cut(target, "?")
	var r Resource
	if path == "/" {
		r = Resource{Class: Local, Path: path, reply: m.page}
	} else if isPlain(path) {
		r = m.kind.locate(request{path, query, accept, strings.Split(path[1:], "/")})
	}
	if r.Class == Absent {
		r.Path = target
	}
	return &r
}

// isPlain reports whether no server could take a path for one further up.
func isPlain(path string) bool {
	decoded, err := url.PathUnescape(path)
	return err == nil && strings.HasPrefix(path, "/") && !strings.Contains(decoded, "//") &&
		!strings.ContainsFunc(decoded, func(c rune) bool { return c < ' ' || strings.ContainsRune(`\%;?#`, c) }) &&
		!slices.ContainsFunc(strings.Split(decoded, "/"), func(segment string) bool { return segment == "." || segment == ".." })
}

// same returns a resource that has one path here and at the registry.
func same(class Class, origin, path string) Resource {
	return Resource{Class: class, Path: path, url: origin + path}
}

// inForm names one of a document's media types in its path, so that the store,
// the mesh and a list to warm all tell them apart.
func (r Resource) inForm(form, accept string) Resource {
	r.accept = accept
	if form != "" {
		r.Path += "?" + formParameter + form
	}
	return r
}

const formParameter = "form="

// form returns what inForm has put into the path, if anything.
func (r request) form() string {
	if form, named := strings.CutPrefix(r.query, formParameter); named {
		return form
	}
	return ""
}

var (
	errAbsent   = &message.Refusal{Status: http.StatusNotFound, Reason: "this mirror has nothing at that path"}
	errReadOnly = &message.Refusal{Status: http.StatusMethodNotAllowed, Reason: "this mirror is read-only; publish and log in at the registry itself"}
	errUnsigned = &message.Refusal{Status: http.StatusForbidden, Reason: "this link is not from the mirror's index; ask the index again"}
)

// Admits returns why a visitor may not make a request, or nil.
func (r *Resource) Admits(request *message.Request, site Site) *message.Refusal {
	switch {
	case request.Method != http.MethodGet && request.Method != http.MethodHead || request.Length != 0:
		return errReadOnly
	case r.Class == Absent:
		return errAbsent
	case r.signed != "" && !hmac.Equal([]byte(r.signature), []byte(site.sign(r.signed))):
		return errUnsigned
	}
	return nil
}

// Reply returns the answer of a [Local] resource.
func (r *Resource) Reply(site Site) (_ message.Fields, body string) {
	fields, body := r.reply(site.URL)
	return fields.With("Cache-Control", "no-cache"), body
}

// Fields returns the few of a request's that the cache is to see. So nothing
// that is one visitor's own can reach the registry, or select what is stored.
func (r *Resource) Fields(request message.Fields) message.Fields {
	kept := request.Only("If-None-Match", "If-Modified-Since")
	if r.Class == Document {
		return append(kept, request.Only("Cache-Control")...).With("Accept-Encoding", "gzip")
	}
	return append(kept, request.Only("Range", "If-Range")...)
}

package mirror

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"time"

	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/rfc9111"
)

const (
	digestField = "Docker-Content-Digest"
	// A token lasts a minute unless it says otherwise. One that is refused is replaced anyway.
	usualTokenLife = time.Minute
	maxTokenLife   = time.Hour
	maxToken       = 16 << 10
	maxRepository  = 255
)

// manifestTypes are what a tag may be asked for as. A form has the letter of each that is accepted.
var manifestTypes = []struct{ letter, name string }{
	{"i", "application/vnd.oci.image.index.v1+json"},
	{"m", "application/vnd.oci.image.manifest.v1+json"},
	{"l", "application/vnd.docker.distribution.manifest.list.v2+json"},
	{"d", "application/vnd.docker.distribution.manifest.v2+json"},
}

// oci is the pulling half of the OCI distribution protocol.
type oci struct {
	origin string
	tokens memos // by repository
}

func (o *oci) locate(r request) Resource {
	if r.path == "/v2/" || r.path == "/v2" {
		return Resource{Class: Local, Path: r.path, reply: needsNoToken}
	}
	n := len(r.segments)
	if n < 4 || r.segments[0] != "v2" {
		return Resource{}
	}
	repository, section, reference := strings.Join(r.segments[1:n-2], "/"), r.segments[n-2], r.segments[n-1]
	if len(repository) > maxRepository || strings.Trim(repository, "abcdefghijklmnopqrstuvwxyz0123456789._-/") != "" {
		return Resource{}
	}
	resource, ask := same(Document, o.origin, r.path), o.pull
	switch d, digested := parseDigest(reference); {
	case section == "blobs" && digested:
		resource.Class, resource.digest = Digested, d
	case section == "manifests" && digested:
		resource = resource.inForm(manifestForm(request{}))
		resource.Class, resource.digest, resource.Small = Digested, d, true
	case section == "manifests" && reference != "" && !strings.ContainsAny(reference, ":%"):
		resource, ask = resource.inForm(manifestForm(r)), o.pullTag
	case section == "tags" && reference == "list", section == "referrers" && digested:
		resource = same(Document, o.origin, r.path+listQuery(r.query))
	default:
		return Resource{}
	}
	address := resource.url
	resource.ask = func(ctx context.Context, c *fetch.Client, q *fetch.Query) (*fetch.Answer, error) {
		return ask(ctx, c, q, repository, address)
	}
	return resource
}

func needsNoToken(string) (message.Fields, string) {
	return message.Fields{{Name: "Content-Type", Value: "application/json"}, {Name: "Docker-Distribution-API-Version", Value: "registry/2.0"}}, "{}"
}

// manifestForm is "" for a client that takes every type, as today's all do, or names none.
func manifestForm(r request) (form, accept string) {
	var accepted, all []string
	for _, t := range manifestTypes {
		all = append(all, t.name)
		if strings.Contains(r.form(), t.letter) || r.form() == "" && strings.Contains(r.accept, t.name) {
			form, accepted = form+t.letter, append(accepted, t.name)
		}
	}
	if len(accepted) == 0 || len(accepted) == len(all) {
		return "", strings.Join(all, ", ")
	}
	return form, strings.Join(accepted, ", ")
}

// listQuery keeps the parameters that page a list.
func listQuery(query string) string {
	given, _ := url.ParseQuery(query)
	kept := url.Values{"n": given["n"], "last": given["last"]}.Encode()
	if kept == "" {
		return ""
	}
	return "?" + kept
}

// pullTag validates by HEAD, which registries leave out of their limit on pulls.
func (o *oci) pullTag(ctx context.Context, c *fetch.Client, q *fetch.Query, repository, address string) (*fetch.Answer, error) {
	held, own := q.Fields.Get("If-None-Match"), *q
	own.Fields = q.Fields.Without("If-None-Match", "If-Modified-Since", "Accept-Encoding")
	if held != "" {
		head := own
		head.Head = true
		a, err := o.pull(ctx, c, &head, repository, address)
		if err != nil {
			return nil, err
		}
		a.Discard()
		if a.Status == http.StatusOK && held == `"`+a.Fields.Get(digestField)+`"` {
			a.Status, a.Fields = http.StatusNotModified, nil
		}
		if a.Status == http.StatusNotModified || a.Overtaxed() {
			return a, nil
		}
	}
	a, err := o.pull(ctx, c, &own, repository, address)
	if err != nil || a.Status != http.StatusOK {
		return a, err
	}
	// The digest of a signed manifest of the first schema leaves out its signature.
	if d, named := parseDigest(a.Fields.Get(digestField)); named && !q.Head && !strings.HasSuffix(rfc9111.MediaType(a.Fields), "prettyjws") {
		a.Fields = a.Fields.Without("ETag").With("ETag", `"`+d.String()+`"`)
		if err := d.check(a); err != nil {
			_ = a.Body.Close()
			return nil, err
		}
	}
	return a, nil
}

// pull answers a Bearer challenge with an anonymous token.
func (o *oci) pull(ctx context.Context, c *fetch.Client, q *fetch.Query, repository, address string) (*fetch.Answer, error) {
	with := func(token string) (*fetch.Answer, error) {
		own := *q
		if token != "" {
			own.Fields = q.Fields.With("Authorization", "Bearer "+token)
		}
		return get(ctx, c, &own, address)
	}
	memo := o.tokens.of(repository)
	token := memo.current()
	a, err := with(token)
	if err != nil || a.Status != http.StatusUnauthorized {
		return a, err
	}
	a.Discard()
	source, challenged := tokenSource(a.Fields.Get("WWW-Authenticate"), repository)
	if !challenged {
		return a, nil
	}
	token, refusal, err := memo.get(ctx, token, func() (string, time.Duration, *fetch.Answer, error) {
		reply, refusal, err := errand(ctx, c, q, source)
		if refusal != nil || err != nil {
			return "", 0, refusal, err
		}
		token, life, err := parseToken(reply)
		return token, life, nil, err
	})
	switch {
	case err != nil:
		return nil, err
	case refusal == nil:
		return with(token)
	case refusal.Overtaxed():
		return refusal, nil
	}
	return a, nil
}

// tokenSource asks for the right to pull, whatever scope the challenge names.
func tokenSource(challenges, repository string) (address string, ok bool) {
	var (
		realm, service string
		bearer         bool
	)
	for member := range message.Members(challenges) {
		if scheme, rest, spaced := strings.Cut(member, " "); spaced && !strings.Contains(scheme, "=") {
			bearer, member = strings.EqualFold(scheme, "Bearer"), strings.TrimSpace(rest)
		}
		switch name, value, _ := strings.Cut(member, "="); {
		case bearer && strings.EqualFold(name, "realm"):
			realm = strings.Trim(value, `"`)
		case bearer && strings.EqualFold(name, "service"):
			service = strings.Trim(value, `"`)
		}
	}
	u, err := url.Parse(realm)
	if err != nil || !u.IsAbs() {
		return "", false
	}
	query := u.Query()
	if query.Set("scope", "repository:"+repository+":pull"); service != "" {
		query.Set("service", service)
	}
	u.RawQuery = query.Encode()
	return u.String(), true
}

func parseToken(reply []byte) (string, time.Duration, error) {
	var granted struct {
		Token       string `json:"token"`
		AccessToken string `json:"access_token"`
		Seconds     int64  `json:"expires_in"`
	}
	err := json.Unmarshal(reply, &granted)
	token := cmp.Or(granted.Token, granted.AccessToken)
	if err != nil || token == "" || len(token) > maxToken || strings.ContainsFunc(token, func(c rune) bool { return c <= ' ' || c > '~' }) {
		return "", 0, badGateway("the registry's token service sent no usable token")
	}
	life := time.Duration(min(max(granted.Seconds, 0), int64(maxTokenLife/time.Second))) * time.Second
	return token, cmp.Or(life, usualTokenLife), nil
}

func (o *oci) setup(self string) []step {
	const drop = "~/.config/containers/registries.conf.d/meshcache.conf"
	host, upstream := strings.TrimPrefix(self, "https://"), hostOf(o.origin)
	return []step{
		{"Any client", "docker pull " + host + "/NAME:TAG", "docker pull " + upstream + "/NAME:TAG"},
		{
			"Docker, for images of its default registry: add this to daemon.json, and restart it",
			`"registry-mirrors": ["` + self + `"]`, `"registry-mirrors": []`,
		},
		{
			"Podman, Buildah and skopeo. Change the location if your images name the registry otherwise",
			`mkdir -p ~/.config/containers/registries.conf.d && printf '[[registry]]\nlocation = "` + upstream +
				`"\n[[registry.mirror]]\nlocation = "` + host + `"\n' >` + drop,
			"rm " + drop,
		},
	}
}

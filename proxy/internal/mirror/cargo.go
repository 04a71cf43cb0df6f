package mirror

import (
	"context"
	"encoding/json"
	"io"
	"slices"
	"strings"
	"time"

	"meshcache/proxy/internal/fetch"
)

const (
	cargoConfig = "/config.json"
	// crateTemplate has Cargo name each crate by its digest. No index file is under "-".
	crateTemplate = "/-/{crate}/{version}/{sha256-checksum}"
	templateLife  = 10 * time.Minute
)

// cargo is the sparse index, and the downloads that its config.json points to.
type cargo struct {
	origin   string
	template memo
}

func newCargo(origin string) *cargo { return &cargo{origin: origin} }

func (k *cargo) locate(r request) Resource {
	if r.segments[0] != "-" {
		resource := same(Document, k.origin, r.path)
		if r.path == cargoConfig {
			resource.rewrite = rewriteTemplate
		}
		return resource
	}
	d, digested := parseDigest("sha256:" + r.segments[len(r.segments)-1])
	if len(r.segments) != 4 || !digested || slices.ContainsFunc(r.segments[1:3], isOddInCrate) {
		return Resource{}
	}
	return Resource{Class: Digested, Path: r.path, digest: d, ask: func(ctx context.Context, c *fetch.Client, q *fetch.Query) (*fetch.Answer, error) {
		template, refusal, err := k.template.get(ctx, "", func() (string, time.Duration, *fetch.Answer, error) { return k.learnTemplate(ctx, c, q) })
		if refusal != nil || err != nil {
			return refusal, err
		}
		return get(ctx, c, q, expand(template, r.segments[1], r.segments[2], d.hex))
	}}
}

// isOddInCrate keeps a name or a version from adding anything else to a URL.
func isOddInCrate(text string) bool {
	return strings.Trim(strings.ToLower(text), "abcdefghijklmnopqrstuvwxyz0123456789.+-_") != "" || strings.HasPrefix(text, ".")
}

func (k *cargo) learnTemplate(ctx context.Context, c *fetch.Client, q *fetch.Query) (string, time.Duration, *fetch.Answer, error) {
	reply, refusal, err := errand(ctx, c, q, k.origin+cargoConfig)
	if refusal != nil || err != nil {
		return "", 0, refusal, err
	}
	var config struct{ DL string }
	if json.Unmarshal(reply, &config) != nil || config.DL == "" {
		return "", 0, nil, badGateway("the registry's config.json has no dl; the origin must be a sparse index")
	}
	return config.DL, templateLife, nil, nil
}

func expand(template, crate, version, sum string) string {
	if !strings.Contains(template, "{") {
		template = strings.TrimSuffix(template, "/") + "/{crate}/{version}/download"
	}
	var prefix string
	switch len(crate) {
	case 1:
		prefix = "1"
	case 2:
		prefix = "2"
	case 3:
		prefix = "3/" + crate[:1]
	default:
		prefix = crate[:2] + "/" + crate[2:4]
	}
	return strings.NewReplacer(
		"{crate}", crate, "{version}", version, "{prefix}", prefix, "{lowerprefix}", strings.ToLower(prefix), "{sha256-checksum}", sum,
	).Replace(template)
}

func rewriteTemplate(out io.Writer, in io.Reader, d delivery) error {
	return replaceMembers(out, in, "dl", func(string) string { return d.URL + crateTemplate })
}

func (*cargo) setup(self string) []step {
	return []step{{
		"Cargo",
		`alias cargo="cargo --config 'source.crates-io.replace-with=\"event\"' --config 'source.event.registry=\"sparse+` + self + `/\"'"`,
		"unalias cargo",
	}}
}

package mirror

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/rfc9111"
)

const (
	// A document, or the word that something does not exist, is fresh for long
	// enough that a room shares one request. What was just published soon shows.
	briefly = "public, max-age=10"
	forever = "public, max-age=31536000, immutable"

	// maxReply bounds what the mirror reads for itself: a token, or a registry's settings.
	maxReply = 64 << 10
	// errandPatience bounds such a request, for which others may be waiting.
	errandPatience = 30 * time.Second
)

// keptFields describe the bytes. The rest are about the registry's own caches and clients.
var keptFields = []string{
	"Content-Encoding", "Content-Range", "Content-Type", "Docker-Content-Digest", "ETag", "Last-Modified", "Link", "Retry-After",
	"X-Checksum-MD5", "X-Checksum-SHA1",
}

// Ask implements [fetch.Upstream].
func (r *Resource) Ask(ctx context.Context, c *fetch.Client, q *fetch.Query) (*fetch.Answer, error) {
	if r.Class == Absent || r.Class == Local {
		return nil, errAbsent
	}
	own := *q
	own.ForOrigin, own.Fields = q.ForOrigin.Only("CDN-Loop"), plainRequest.With("Accept", r.accept)
	switch r.Class {
	case Document:
		own.Fields, own.Part = append(own.Fields, q.Fields.Only("If-None-Match", "If-Modified-Since", "Accept-Encoding")...), nil
	case Digested:
		own.Part = nil // a part cannot be checked
	default:
		own.Fields = append(own.Fields, q.Fields.Only("Range")...)
	}
	a, err := r.askRegistry(ctx, c, &own)
	if err != nil {
		return nil, err
	}
	a.Target = q.Target
	err = r.vet(a)
	if err == nil && r.Class == Digested && a.Status == http.StatusOK && !q.Head {
		a.Body = resuming(ctx, a, func(ctx context.Context, rest string) (*fetch.Answer, error) {
			again := own
			again.Fields, again.Impatient, again.Finished = own.Fields.With("Range", rest), false, nil
			return r.askRegistry(ctx, c, &again)
		})
		err = r.digest.check(a)
	}
	if err != nil {
		_ = a.Body.Close()
		return nil, err
	}
	a.Fields = r.head(a)
	return a, nil
}

var plainRequest = message.Fields{{Name: "User-Agent", Value: "meshcache"}}

func (r *Resource) askRegistry(ctx context.Context, c *fetch.Client, q *fetch.Query) (*fetch.Answer, error) {
	if r.ask != nil {
		return r.ask(ctx, c, q)
	}
	return get(ctx, c, q, r.url)
}

// get follows redirects. The answer's Content-Location is where they led.
func get(ctx context.Context, c *fetch.Client, q *fetch.Query, address string) (*fetch.Answer, error) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, badGateway("%s points to something that is not a URL", q.Host)
	}
	if q, err = q.At(u); err != nil {
		return nil, err
	}
	a, err := c.Send(ctx, q)
	if err == nil {
		a, u, err = c.Follow(ctx, q, a)
	}
	if err != nil {
		return nil, err
	}
	u.RawQuery = "" // it may be a signature
	a.Fields = a.Fields.Without("Content-Location").With("Content-Location", u.String())
	return a, nil
}

// errand gets a small reply for the mirror itself. Unless that is a 200 it
// returns the answer instead, which then stands for that to q.
func errand(ctx context.Context, c *fetch.Client, q *fetch.Query, address string) ([]byte, *fetch.Answer, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, errandPatience, context.DeadlineExceeded)
	defer cancel()
	own := *q
	own.Fields, own.Part, own.Head = plainRequest, nil, false
	a, err := get(ctx, c, &own, address)
	if err != nil {
		return nil, nil, err
	}
	defer a.Discard()
	if a.Status != http.StatusOK {
		return nil, a, nil
	}
	reply, err := io.ReadAll(io.LimitReader(a.Body, maxReply))
	return reply, nil, err
}

// vet refuses what a client could only misunderstand.
func (r *Resource) vet(a *fetch.Answer) error {
	isPage := rfc9111.MediaType(a.Fields) == "text/html" && a.Status/100 == 2
	switch {
	case a.Irregular():
		return badGateway("the registry's answer is not regular HTTP")
	case a.Status == http.StatusUnauthorized:
		return &message.Refusal{Status: http.StatusForbidden, Reason: "the registry has no such thing, or wants an account for it; this mirror serves only what is public"}
	case a.Status == http.StatusPartialContent && r.Class != Release:
		return badGateway("the registry sent a part where the whole was asked for")
	case isPage && r.Class == Release && rfc9111.Extension(r.Path) != ".html":
		return badGateway("the registry sent a web page in place of the file")
	}
	return nil
}

// head returns the fields that the cache goes by. The request was nobody's, so
// the answer is everybody's, whatever the registry says.
func (r *Resource) head(a *fetch.Answer) message.Fields {
	fields := a.Fields.Only(keptFields...).With("X-Content-Type-Options", "nosniff")
	switch a.Status {
	case http.StatusOK, http.StatusPartialContent, http.StatusNotModified:
	case http.StatusNotFound, http.StatusGone:
		return fields.Without("ETag", "Last-Modified").With("Cache-Control", briefly)
	default:
		return fields.With("Cache-Control", "no-store")
	}
	switch r.Class {
	case Digested:
		// With a weak validator the store joins no parts, and so holds only what was checked as a whole.
		return fields.Without("ETag", "Last-Modified").With("ETag", `W/"`+r.digest.String()+`"`).With("Cache-Control", forever)
	case Release:
		return fields.With("Cache-Control", forever)
	}
	if r.rewrite != nil {
		fields = append(fields, a.Fields.Only("Content-Location")...)
	}
	return fields.With("Cache-Control", briefly)
}

func badGateway(format string, args ...any) error {
	return &message.Refusal{Status: http.StatusBadGateway, Reason: fmt.Sprintf(format, args...)}
}

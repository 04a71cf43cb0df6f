package fetch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
	"meshcache/proxy/internal/rfc9111"
)

const (
	maxRedirects = 5
	// maxDiscarded is how much of an unwanted body is read to keep its connection.
	maxDiscarded = 4 << 10
)

var redirectStatuses = []int{
	http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect, http.StatusPermanentRedirect,
}

// An Upstream asks the origin in a way of its own, with [Client.Send].
type Upstream interface {
	Ask(ctx context.Context, c *Client, q *Query) (*Answer, error)
}

// Redirected is an [Upstream] that answers with the file that the origin
// redirects to. Where that leads to no file, as to a portal's page, it answers
// with the redirect, which the visitor may follow as it would without a cache.
type Redirected struct{}

// Ask implements [Upstream].
func (Redirected) Ask(ctx context.Context, c *Client, q *Query) (*Answer, error) {
	first, err := c.Send(ctx, q)
	if err != nil || !first.redirects() || q.Fields.Has("Authorization") {
		return first, err
	}
	last, _, err := c.Follow(ctx, q, first)
	if failure, ok := errors.AsType[*origin.Error](err); ok && !failure.Local() {
		return nil, err
	}
	if err == nil {
		if last.isOfFile() {
			last.Fields = last.Fields.Without("Set-Cookie", "Set-Cookie2") // they may be another host's
			return last, nil
		}
		last.Discard()
	}
	return first, nil
}

func (a *Answer) redirects() bool {
	return slices.Contains(redirectStatuses, a.Status) && a.Fields.Has("Location") && !a.Irregular()
}

// isOfFile includes the failures that are worth another try.
func (a *Answer) isOfFile() bool {
	switch a.Status {
	case http.StatusOK, http.StatusPartialContent:
		return !a.Irregular() && !strings.Contains(rfc9111.MediaType(a.Fields), "html")
	case http.StatusNotModified, http.StatusRequestedRangeNotSatisfiable:
		return true
	}
	return a.Overtaxed()
}

// Overtaxed reports whether the origin cannot answer just now.
func (a *Answer) Overtaxed() bool {
	return a.Status == http.StatusTooManyRequests || a.Status >= http.StatusInternalServerError
}

// Follow returns the answer that a, the answer to q, leads to, and its URL.
// Every step is under the destination rule, and none leaves TLS.
func (c *Client) Follow(ctx context.Context, q *Query, a *Answer) (*Answer, *url.URL, error) {
	at, err := url.Parse(q.scheme() + "://" + q.Host + q.Target)
	if err != nil {
		a.Discard()
		return nil, nil, err
	}
	for steps, target := 0, q.Target; a.redirects(); steps++ {
		a.Discard()
		at, err = at.Parse(a.Fields.First("Location"))
		switch {
		case err != nil:
			return nil, nil, badGateway("%s redirects to something that is not a URL", q.Host)
		case steps == maxRedirects:
			return nil, nil, badGateway("%s redirects more than %d times", q.Host, maxRedirects)
		}
		if q, err = q.At(at); err != nil {
			return nil, nil, err
		}
		source := a.Source
		if a, err = c.Send(ctx, q); err != nil {
			return nil, nil, err
		}
		a.Target = target
		if !c.Origins.Permits(source) {
			a.Source = source // what only the operator could reach stays the operator's
		}
	}
	return a, at, nil
}

func (q *Query) scheme() string {
	if q.To.Secure {
		return "https"
	}
	return "http"
}

// At returns the query for a URL that its origin has pointed to. Credentials
// stay with the origin that they were for.
func (q *Query) At(u *url.URL) (*Query, error) {
	next := *q
	next.Host, next.Target = u.Host, strings.ReplaceAll(u.RequestURI(), " ", "%20")
	to := origin.Destination{Host: strings.ToLower(u.Hostname()), Port: 80, Secure: u.Scheme == "https", Trusted: q.To.Trusted}
	if to.Secure {
		to.Port = 443
	}
	port, err := strconv.ParseUint(u.Port(), 10, 16)
	if err == nil {
		to.Port = uint16(port)
	}
	switch {
	case !to.Secure && u.Scheme != "http", to.Host == "", u.User != nil, err != nil && u.Port() != "",
		len(next.Target) > message.MaxTarget, !message.ValidTarget(next.Target):
		return nil, badGateway("%s points to a URL that cannot be fetched", q.Host)
	case q.To.Secure && !to.Secure:
		return nil, badGateway("%s points from HTTPS to plain HTTP", q.Host)
	case to.Host != q.To.Host || to.Port != q.To.Port || to.Secure != q.To.Secure:
		next.To, next.Fields, next.ForOrigin = to, rfc9111.WithoutCredentials(q.Fields), q.ForOrigin.Only("CDN-Loop")
	}
	return &next, nil
}

// Discard leaves the answer with an empty body.
func (a *Answer) Discard() {
	if a.Length != message.Unknown && a.Length <= maxDiscarded {
		_, _ = io.Copy(io.Discard, a.Body)
	}
	_ = a.Body.Close()
	a.Body, a.Length, a.Unsure, a.Fields = http.NoBody, 0, false, a.Fields.Without("Content-Encoding")
}

func badGateway(format string, args ...any) error {
	return &message.Refusal{Status: http.StatusBadGateway, Reason: fmt.Sprintf(format, args...)}
}
